"""The ``willman`` filter, after Willman, "A Method for Specifying the Noise Suppression-Resolution Tradeoff in Digital
Image Filtering with Local Statistics" (1980).

Signal shows between the subregions of a window and noise within them, so no noise level need be known. Numbers in
brackets are the report's equations.
"""

from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import Domain
from stillscene.filters.core.parameters import Looks, whole_if_text
from stillscene.filters.core.survey import Survey
from stillscene.filters.local import periodic
from stillscene.filters.local.edges import SIDES, centre_side, half_window, sub_windows
from stillscene.filters.local.statistics import TINY, region_moments, run_kernel, square_offsets
from stillscene.filters.local.window_filter import Window, WindowFilter
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, Lanes, any_lane, maximum, minimum, splat, sqrt, where
from stillscene.filters.simd.memory import aligned_zeros, item, load, store
from stillscene.filters.speckle.band_filter import AnyValuesFilter
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.estimates import resolve_speckle

_WHOLE = 8  # the index of the whole window's partition, after those of its halves


class _WillmanSettings(NamedTuple):
    offsets: np.ndarray  # (2, n): every subregion of every partition
    bounds: np.ndarray  # (partition, subregion + 1): where each subregion starts in offsets
    squares: np.ndarray
    factor: float  # the report's f
    speckle: float  # the known relative variance of the noise, or zero
    least: float  # for intensity: the third moment must leave this share of the pixel or mean, whichever is less
    isolated: bool
    third_moment: bool
    edges: bool
    means: Pixels  # a buffer for the subregions' means


class Willman(WindowFilter, AnyValuesFilter):
    """Willman's filter: Lee's, with the noise measured in the subregions of each window."""

    name: ClassVar[str] = "willman"

    domain: Domain | None = None
    """Give it to have amplitude or dB filtered as intensity. Left out, the values are filtered as they are, except that
    with `looks` or `noise=speckle` it is found as for `lee`.
    """
    window: Window = 5
    subregions: Annotated[Literal[4, 9], BeforeValidator(whole_if_text)] | None = None
    """The number of parts that the window is split into. Four hollow out small objects in a large window. Left out, it
    is nine if the window splits into nine, else four.
    """
    isolated: bool = True
    """Keep an isolated pixel that differs from a uniform background."""
    third_moment: bool = False
    """Use the skew of the subregions' means: sharper edges, but more noise, and on few looks dark specks."""
    noise: Literal["unknown", "speckle"] | None = None
    """With `speckle`, the noise level comes from `looks`; with `unknown`, from each window. Left out, it is `speckle`
    if `looks` is given.
    """
    looks: Looks = Field(
        default=None,
        description="The equivalent number of looks, one for all bands or one for each. With `noise=speckle`, it is "
        "estimated if left out.",
    )
    edges: bool = False
    """Where the window holds an edge, take the subregions on the centre's side of it."""
    periodic: bool = False
    """Preserve periodic patterns, such as street grids, by keeping their Fourier peaks out of the filter."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.subregions == 9 and not _splits_in_nine(self.window):
            raise ValueError(
                f"a window of {self.window} does not split into 9 subregions: use 9, 15, 21, 27, 33, 39 or 45, or "
                "subregions=4"
            )
        if self.edges and self.window < 5:
            raise ValueError("half a window of 3 does not split into subregions: with edges, use 5, 7, 9 or more")
        if self.looks and self.noise == "unknown":
            raise ValueError("looks is for noise=speckle: leave one of them out")
        return self

    @property
    def noise_model(self) -> Literal["speckle"] | None:
        return "speckle" if self.looks or self.noise == "speckle" else None

    @property
    def is_blind(self) -> bool:
        return bool(self.noise_model) and not (self.looks and self.domain)

    def resolved(self, survey: Survey) -> Self:
        known = {"subregions": self.subregions or (9 if _splits_in_nine(self.window) else 4)}
        if self.looks or self.noise == "speckle":
            return self.model_copy(update=known | {"noise": "speckle"} | resolve_speckle(survey, self))
        return super().resolved(survey).model_copy(update=known | {"noise": "unknown"})

    @property
    def reach(self) -> int:
        return self.window // 2 + periodic.REACH * self.periodic

    def bytes_per_pixel(self, bands: int) -> int:
        return super().bytes_per_pixel(bands) + 24 * self.periodic

    def filtered(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        if not self.periodic:
            return run_kernel(_willman, values, wanted, self.window, self._settings(band))
        around = values.cropped(wanted.grown(self.window // 2))
        pattern = around.with_pixels(periodic.periodic_part(values, around.box, max(2 * self.window, 16)))
        rest = around.with_pixels(around.pixels - pattern.pixels)
        return run_kernel(_willman, rest, wanted, self.window, self._settings(band)) + pattern.part(wanted)

    def _settings(self, band: int) -> _WillmanSettings:
        count = self.subregions or 4
        partitions = [*(split_half(self.window, side, count) for side in SIDES), split_window(self.window, count)]
        ends = np.cumsum([0, *(part.shape[1] for partition in partitions for part in partition)])
        return _WillmanSettings(
            offsets=np.ascontiguousarray(np.hstack([part for partition in partitions for part in partition])),
            bounds=np.array([ends[start : start + count + 1] for start in range(0, len(ends) - 1, count)]),
            squares=sub_windows(self.window),
            factor=5.0 if count == 4 else 4.0,
            speckle=1 / self.looks[band] if self.looks else 0.0,
            least=0.25 if self.domain else 0.0,
            isolated=self.isolated,
            third_moment=self.third_moment,
            edges=self.edges,
            means=aligned_zeros(count, WIDTH),
        )


def _splits_in_nine(window: int) -> bool:
    return window >= 9 and window % 3 == 0


def split_window(window: int, count: int) -> list[np.ndarray]:
    """Split the window, without its centre, into four oblongs in a pinwheel or into three by three squares.

    Each subregion is a (2, n) array of dy and dx.
    """
    dy, dx = offsets = _without_centre(square_offsets(window))
    if count == 4:
        return [offsets[:, (up < 0) & (along <= 0)] for up, along in ((dy, dx), (-dx, dy), (-dy, -dx), (dx, -dy))]
    row, column = (offsets + window // 2) // (window // 3)
    return [offsets[:, 3 * row + column == index] for index in range(9)]


def split_half(window: int, side: tuple[int, int], count: int) -> list[np.ndarray]:
    """Split a half-window into ``count`` nearly equal subregions: into strips across the edge, then by distance."""

    def cut(offsets: np.ndarray, first: tuple[int, int], then: tuple[int, int]) -> list[np.ndarray]:
        order = np.lexsort((np.dot(then, offsets), np.dot(first, offsets)))
        return np.array_split(offsets[:, order], round(count**0.5), axis=1)

    along = side[1], -side[0]
    return [
        part
        for strip in cut(_without_centre(half_window(window, side)), along, side)
        for part in cut(strip, side, along)
    ]


def _without_centre(offsets: np.ndarray) -> np.ndarray:
    return offsets[:, offsets.any(axis=0)]


@kernel
def _willman(plane: Pixels, radius: int, settings: _WillmanSettings, out: Pixels) -> None:
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            y, x = row + radius, column + radius
            estimate, has_signal = _estimate(plane, y, x, _WHOLE, settings)
            if settings.edges and any_lane(has_signal):
                side = where(has_signal, centre_side(plane, y, x, settings.squares), _WHOLE)
                for half in range(_WHOLE):
                    if any_lane(side == half):
                        estimate = where(side == half, _estimate(plane, y, x, half, settings)[0], estimate)
            store(out, row, column, estimate)


@inlined
def _estimate(plane: Pixels, y: int, x: int, partition: int, settings: _WillmanSettings) -> tuple[Lanes, Lanes]:
    """Return the estimate from one partition of the window, and a mask of where the signal outweighs the noise.

    A subregion with fewer than two valid pixels is left out.
    """
    regions, pixels, mean_offset, noise = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for j in range(len(settings.means)):
        first, last = item(settings.bounds, partition, j), item(settings.bounds, partition, j + 1)
        count, mean, variance = region_moments(plane, y, x, settings.offsets, first, last)
        usable = count > 1
        store(settings.means, j, 0, where(usable, mean, np.nan))
        regions, pixels = regions + where(usable, 1.0, 0.0), pixels + where(usable, count, 0.0)
        mean_offset, noise = mean_offset + where(usable, mean, 0.0), noise + where(usable, variance, 0.0)
    centre, mean_offset = load(plane, y, x), mean_offset / regions
    noise = (
        settings.speckle * (centre + mean_offset) * (centre + mean_offset) if settings.speckle else noise / regions
    )  # (33)

    factor = settings.factor * pixels / (pixels - 1)
    between = _central_sum(settings.means, mean_offset, splat(1.0), 2) / (regions - 1)
    signal = maximum(factor * (between - noise * regions / pixels), 0.0)  # (34)
    has_signal = signal > noise
    if settings.isolated:
        signal = maximum(signal + (mean_offset * mean_offset - (signal + noise)) / pixels, 0.0)  # (35)
    total = maximum(signal + noise, TINY)
    change = noise / total * mean_offset  # (1)
    if settings.third_moment:  # (36) to (38), in units of the deviation so that no cube overflows
        skew = (
            _central_sum(settings.means, mean_offset, sqrt(factor / total), 3)
            * regions
            / ((regions - 1) * (regions - 2))
        )
        refined = change + noise / sqrt(total) * skew / 2 * (mean_offset * mean_offset / total - 1)
        change = where(
            (regions > 2) & (centre + refined > settings.least * minimum(centre, centre + mean_offset))
            if settings.least
            else regions > 2,
            refined,
            change,
        )
    return where((regions > 1) & (abs(change) < np.inf), centre + change, centre), has_signal


@inlined
def _central_sum(means: Pixels, middle: Lanes, scale: Lanes, power: int) -> Lanes:
    """Sum ((mean − middle)·scale)^power over the usable subregions' means. ``power`` is 2 or 3."""
    total = splat(0.0)
    for j in range(len(means)):
        gap = (load(means, j, 0) - middle) * scale
        total += where(abs(gap) < np.inf, gap * gap * gap if power == 3 else gap * gap, 0.0)
    return total
