"""The ``lee`` filter, after Lee, "Digital Image Enhancement and Noise Filtering by Use of Local Statistics" (1980)
and "Refined Filtering of Image Noise Using Local Statistics" (1981).
"""

from functools import cache
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.matrix_form import matrix_form, trace
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.local.edges import SIDES, centre_side, half_window, sub_windows
from stillscene.filters.local.matrix_lee import matrix_lee
from stillscene.filters.local.statistics import TINY, region_moments, run_kernel, square_offsets
from stillscene.filters.local.window_filter import WindowFilter
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, Lanes, any_lane, maximum, minimum, splat, where
from stillscene.filters.simd.memory import load, store
from stillscene.filters.speckle.band_filter import EitherNoiseFilter, StoredDomain
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.matrix_filter import Layout, MatrixLayout, check_elements, find_layout, matrix_speckle
from stillscene.filters.speckle.radiometry import BRIGHTEST

_EDGE = 1.4  # a window whose variance is over this many times the noise's holds an edge


class _LeeSettings(NamedTuple):
    speckle: bool  # the noise level is then relative to the squared mean
    level: float  # the noise's variance; if it is measured locally, a factor on that
    local: bool
    refined: bool
    window: np.ndarray
    squares: np.ndarray
    halves: np.ndarray


class Lee(MatrixLayout, WindowFilter, EitherNoiseFilter):
    """Lee's filter, for speckle or Gaussian noise: it moves each pixel towards its window's mean, less so on detail."""

    name: ClassVar[str] = "lee"

    domain: StoredDomain = None
    refined: bool = False
    """Use the refined Lee filter: where the window holds an edge, use only the half on the centre's side."""
    local_noise: bool = False
    """Measure the noise in each window, from its smoothest part, for noise that varies over the scene."""
    layout: Layout = None

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS if self.is_gaussian or self.local_noise else BRIGHTNESS | {"matrix"}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.refined or self.local_noise) and self.window < 5:
            raise ValueError("a window of 3 has no parts to compare: for refined or local_noise, use 5, 7, 9 or more")
        if self.local_noise and (self.sigma or self.looks):
            raise ValueError(
                "local_noise measures the noise itself: leave out sigma and looks, and set noise if need be"
            )
        return self

    def resolved(self, survey: Survey) -> Self:
        if self.layout or any(meaning.quantity == "matrix" for meaning in survey.meanings):
            return self._for_matrix(survey)
        if not self.local_noise:
            return super().resolved(survey)
        stand_in = {"sigma": (1.0,)} if self.is_gaussian else {"looks": (1.0,)}
        return (
            super(Lee, self.model_copy(update=stand_in))
            .resolved(survey)
            .model_copy(update={"sigma": None, "looks": None})
        )

    def _for_matrix(self, survey: Survey) -> Self:
        if self.is_gaussian or self.local_noise or any(self.floor or ()) or self.domain not in (None, "intensity"):
            raise InputError("on a matrix, lee takes only looks, window and refined: leave the others out")
        layout, looks = find_layout(survey, self.layout), self.looks
        if not looks:
            check_elements(form := matrix_form(layout), survey.windows)
            survey.note_estimate("looks", looks := matrix_speckle(form, survey.windows)[:1])
        return self.model_copy(update={"layout": layout, "looks": looks[:1], "floor": (0.0,), "domain": "intensity"})

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        if not (form := self.form):
            return super().run(block, wanted, tally)
        block = block.cropped(wanted.grown(self.reach))
        elements = block.with_pixels(np.clip(form.elements(block.pixels), -BRIGHTEST, BRIGHTEST))
        span = block.with_pixels(trace(elements.pixels))
        return form.as_result(matrix_lee(elements, span, wanted, self.window, self.looks_of(0), self.refined))

    def filtered(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        level = (
            self.sigma[band] ** 2
            if self.sigma
            else 1 / self.looks[band]
            if self.looks
            else _min_variance_correction(self.window)
        )
        halves = np.ascontiguousarray(np.hstack([half_window(self.window, side) for side in SIDES]))
        settings = _LeeSettings(
            not self.is_gaussian,
            level,
            self.local_noise,
            self.refined,
            square_offsets(self.window),
            sub_windows(self.window),
            halves,
        )
        return run_kernel(_lee, values, wanted, self.window, settings)


@cache
def _min_variance_correction(window: int) -> float:
    """Return the ratio of the noise variance to the expected minimum of the nine sub-windows' variances."""
    dy, dx = sub_windows(window) + window // 2
    noise = np.random.default_rng(0).standard_normal((2000, window, window))
    return float(1 / noise[:, dy, dx].reshape(2000, 9, -1).var(axis=2, ddof=1).min(axis=1).mean())


@kernel
def _lee(plane: Pixels, radius: int, settings: _LeeSettings, out: Pixels) -> None:
    """Write Lee's estimate: the window's mean, moved towards the pixel by the signal's share of the variance."""
    size = settings.halves.shape[1] // 8
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            y, x = row + radius, column + radius
            centre = load(plane, y, x)
            level = (
                _local_noise_level(plane, y, x, settings) * settings.level if settings.local else splat(settings.level)
            )
            _, mean_offset, variance = region_moments(plane, y, x, settings.window, 0, settings.window.shape[1])
            if settings.refined:
                has_edge = variance > _EDGE * level * _noise_scale(centre + mean_offset, settings)
                side = where(has_edge, centre_side(plane, y, x, settings.squares), -1)
                for k in range(8):
                    if any_lane(side == k):
                        _, half_offset, half_variance = region_moments(
                            plane, y, x, settings.halves, k * size, (k + 1) * size
                        )
                        mean_offset, variance = (
                            where(side == k, half_offset, mean_offset),
                            where(side == k, half_variance, variance),
                        )
            noise_share = minimum(level * _noise_scale(centre + mean_offset, settings) / maximum(variance, TINY), 1.0)
            store(out, row, column, centre + noise_share * mean_offset)


@inlined
def _noise_scale(mean: Lanes, settings: _LeeSettings) -> Lanes:
    """Return the factor that turns a noise level into a variance: the squared mean for speckle, else one."""
    return maximum(mean * mean, TINY) if settings.speckle else splat(1.0)


@inlined
def _local_noise_level(plane: Pixels, y: int, x: int, settings: _LeeSettings) -> Lanes:
    """Return the lowest noise level among the sub-windows that are more than half valid, or zero if none is."""
    size, least = settings.squares.shape[1] // 9, splat(np.inf)
    for k in range(9):
        count, mean_offset, variance = region_moments(plane, y, x, settings.squares, k * size, (k + 1) * size)
        least = where(
            2 * count > size, minimum(variance / _noise_scale(load(plane, y, x) + mean_offset, settings), least), least
        )
    return where(least < np.inf, least, 0.0)
