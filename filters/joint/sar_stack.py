"""The ``sar-stack`` filter. A pixel's shape is how its dates differ, and its scale is their weighted mean."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field
from scipy.fft import dct
from scipy.linalg import toeplitz

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.joint import OverDates
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.parameters import (
    NUMBER,
    Looks,
    NoiseCorrelation,
    PositivePerBand,
    for_each_band,
    listed,
    one_or_list,
)
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tiles import Tiling
from stillscene.filters.joint import transients
from stillscene.filters.joint.mixing import mixed
from stillscene.filters.joint.shape import Cleaning, denoised
from stillscene.filters.joint.shape_and_scale import ShapeAndScale, scale_filter
from stillscene.filters.joint.smoothing import box_mean, mean_of_dates, softened
from stillscene.filters.joint.stack_noise import stack_noise
from stillscene.filters.nl_bayes.settings import PROFILES
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.speckle import floor_removal, local_mean
from stillscene.filters.speckle.band_filter import Floor, StoredDomain
from stillscene.filters.speckle.estimates import resolve_domain
from stillscene.filters.speckle.looks import cube_root_correlation, power_moments
from stillscene.filters.speckle.noise_floor import before_subtraction, noise_floor
from stillscene.filters.speckle.radiometry import DARKEST, in_domain, intensity_of

_TILING, _CLEANING = Tiling(64, 32), Cleaning(PROFILES["balanced"], 0.04)
_POWER = 0.5  # of the intensity over its pilot, which makes the speckle nearly Gaussian
_PILOT, _WEIGHTS = (2, 2), (4, 4)  # the radii of the means that give a rough shape
_ROUGH_REACH = 1 + sum(_WEIGHTS)
_FEW_DATES, _DETAIL_REACH, _MOSTLY_ALONE = 5, 10, 0.8
_SPARSER = 3  # the scale is filtered anew wherever this many times fewer dates are valid
_FEWEST_TO_EVEN, _BY_CHANCE = 4, 1.1  # dates; and the excess of variance that is left alone
_FAINTEST = np.float32(1e-4)  # of a pixel's surroundings: what a zero or a negative intensity counts as


class SarStack(OverDates, ShapeAndScale, Filter):
    """For a time series of co-registered radar images, which it filters together, keeping what changes."""

    name: ClassVar[str] = "sar-stack"
    joint_axes: ClassVar[tuple[Literal["band", "date"], ...]] = ("date",)
    per_band_parameters: ClassVar[tuple[str, ...]] = "looks", "floor", "gains"
    most_dates: ClassVar[int] = 40

    looks: Looks = None
    domain: StoredDomain = None
    correlation: NoiseCorrelation = None
    floor: Floor = None
    persistence: (
        Annotated[
            tuple[Annotated[float, Field(ge=0, le=0.9), NUMBER], ...],
            Field(min_length=1),
            BeforeValidator(listed),
            one_or_list({"type": "number", "minimum": 0, "maximum": 0.9}),
        ]
        | None
    ) = None
    """The share of the speckle that two dates have in common, when they are 1, 2, … dates apart. The last value holds
    for all further ones. Estimated if left out.
    """
    mean_looks: Annotated[float, Field(ge=0.3, le=10_000), NUMBER] | None = None
    """The equivalent number of looks of the dates' mean. Left out, it follows from `looks` and `persistence`, or is
    measured where speckle lasts through all the dates.
    """
    gains: PositivePerBand | None = None
    """Each date's typical intensity, which says what is bright on it. Estimated if left out."""
    keep_targets: bool = True
    """Leave alone point targets, and small things such as ships that are far brighter on one date than on the rest."""

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS

    @property
    def noise_model(self) -> Literal["speckle"]:
        return "speckle"

    @property
    def is_blind(self) -> bool:
        return not (self.looks and self.domain)

    def resolved(self, survey: Survey) -> Self:
        given = {
            name: for_each_band(name, values, survey.bands)
            for name in self.per_band_parameters
            if (values := getattr(self, name))
        }
        given |= {"floor": (0.0,) * survey.bands} if survey.dtype.kind == "c" else {}
        known = self.model_copy(update=given | {"domain": resolve_domain(survey, self.domain)})
        if self.looks:
            return known
        known = known._measured(survey.windows)
        for name, values in ("looks", (known._looks,)), ("correlation", known.correlation), ("floor", known.floor):
            if getattr(self, name) is None and (name != "floor" or any(values or ())):
                survey.note_estimate(name, values or ())
        if any(known.persistence or ()) and not self.persistence:
            survey.notes.append(f"neighbouring dates share {(known.persistence or (0,))[0]:.0%} of their speckle")
        return known

    @property
    def wants_sample(self) -> bool:
        return None in (self.correlation, self.floor, self.persistence, self.gains)

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        return self._measured(windows)

    def _measured(self, windows: Sequence[np.ndarray]) -> Self:
        """Return a copy in which each parameter that was left out is estimated from (date, y, x) windows."""
        stacks = [intensity_of(window, self.domain or "intensity") for window in windows]
        by_date = [[stack[date] for stack in stacks] for date in range(len(stacks[0]))]
        floors = self.floor or _floors(by_date, self._looks if self.looks else None)
        for date in np.flatnonzero(floors):
            plainly = [plane + np.float32(floors[date]) for plane in by_date[date]]
            for plane, restored in zip(
                by_date[date], before_subtraction(by_date[date], floors[date]) or plainly, strict=True
            ):
                plane[:] = restored
        found: dict[str, Any] = {"floor": floors, "gains": tuple(map(_typical, by_date))}
        try:
            noise = stack_noise(stacks, self._looks if self.looks else None)
            found |= noise._asdict() | {"looks": (noise.looks,) * len(by_date)}
        except InputError:  # too few pixels, which matters only if the looks are needed
            if not self.looks:
                raise
            found |= {"correlation": WHITE, "persistence": (0.0,)}
        found |= {"mean_looks": None} if self.persistence else {}
        return self.model_copy(update={name: value for name, value in found.items() if getattr(self, name) is None})

    @property
    def _looks(self) -> float:
        """The looks of one date. If the dates differ, it is those of their mean variance."""
        return len(self.looks or (1,)) / sum(1 / each for each in self.looks or (1,))

    def _shared(self, dates: int) -> np.ndarray:
        """Return the (date, date) matrix of the speckle's correlation in time."""
        persistence = self.persistence or (0.0,)
        return toeplitz([1, *(persistence[min(lag, len(persistence) - 1)] for lag in range(dates - 1))])

    @property
    def components(self) -> int:
        """The number of projected planes: the scale, its count of valid dates, and the dates themselves if few."""
        return 2 + self._few_dates

    @property
    def _few_dates(self) -> int:
        """The number of dates, if they are so few that each is filtered alone too; otherwise zero."""
        return dates if (dates := len(self.looks or ())) <= _FEW_DATES else 0

    @property
    def projection_reach(self) -> int:
        return transients.REACH + 1 + _ROUGH_REACH

    @property
    def _finishing_reach(self) -> int:
        return local_mean.REACH + floor_removal.REACH * (not self.floor or any(self.floor))

    @property
    def margin(self) -> int:
        return self.projection_reach + _TILING.reach + _DETAIL_REACH + self._finishing_reach

    @property
    def halo(self) -> int:
        return self.projection_reach + 3 + scale_filter(1, WHITE, True).halo + self._finishing_reach

    @property
    def cost(self) -> float:
        return 1.0 + 1.5 * bool(self._few_dates)

    def bytes_per_pixel(self, bands: int) -> int:
        return 110 + 24 * bands

    def _levelled(self, pixels: np.ndarray) -> Pixels:
        """Return the dates as intensity, with their floors added back and divided by their gains."""
        stack = np.empty(pixels.shape, np.float32)
        for plane, stored, floor, gain in zip(stack, pixels, self.floor or (), self.gains or (), strict=True):
            plane[:] = (intensity_of(stored, self.domain or "intensity") + np.float32(floor)) / np.float32(gain)
            if (plane <= 0).any():  # speckle is never zero: a lone one is very dark, and an area of them a hole
                around = box_mean(np.maximum(plane, 0)[None], 1)[0]
                np.copyto(plane, np.where(around > DARKEST, _FAINTEST * around, np.float32(np.nan)), where=plane <= 0)
        return stack

    def _without_transients(self, stack: Pixels) -> Pixels:
        """Set to NaN, in place, what is to stay as it was measured, such as a ship. The rest is the clutter."""
        if self.keep_targets:
            stack[transients.transients(stack, self._looks, self.correlation or WHITE)] = np.nan
        return stack

    def noisy_scale(self, pixels: np.ndarray) -> Pixels:
        """Return the components. The scale is the mean of the dates, each divided by its rough shape."""
        few = (stack := self._levelled(pixels))[: self._few_dates].copy()
        clutter = self._without_transients(stack)
        return np.concatenate([*mean_of_dates(clutter / _weights(clutter)), few])

    def _scale(self, components: Block, wanted: Box, dates: int) -> Pixels:
        """Filter the scale with ``sar-bayes``, and return it over ``wanted``.

        Where dates are missing, the scale has fewer looks. ``sar-bayes`` takes one number of looks, so the pixels are
        put in classes by their count of valid dates, and it runs once for each class.
        """
        looks = self.mean_looks or self._looks * dates**2 / self._shared(dates).sum()
        (mean, counts), scale = components.pixels[:2, None], np.full((1, *wanted.shape), np.nan, np.float32)
        thresholds = dates / _SPARSER ** (np.arange(math.ceil(math.log(dates, _SPARSER))) + 0.5)
        classes, smooth = np.sum(components.part(wanted)[1:2, ..., None] < thresholds, axis=-1), box_mean(mean, 1, 1, 1)
        for each in np.unique(classes[components.part(wanted)[1:2] > 0]).tolist():
            count = max(dates / _SPARSER**each, 1)
            as_noisy_as_class = np.sqrt(np.minimum(counts / np.float32(count), 1))
            evened = smooth + (mean - smooth) * as_noisy_as_class
            effective = looks if not each else max(looks * count / dates, min(self._looks, looks))
            of_class = scale_filter(effective, self.correlation or WHITE, self.keep_targets)
            np.copyto(scale, of_class.run(components.with_pixels(evened), wanted), where=classes == each)
        return scale

    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        scene, domain = bands.scene, self.domain or "intensity"
        around = wanted.grown(self._finishing_reach).clipped(scene)
        scale = self._scale(components, around, len(bands.pixels))
        shaped = around.grown(_DETAIL_REACH * bool(self._few_dates)).clipped(scene)
        bands = bands.cropped(_TILING.source_for(shaped, scene).grown(self.projection_reach))
        planes = self._without_transients(self._levelled(bands.pixels))
        logs = _TILING.blended(self._log_shape, clutter := bands.with_pixels(planes), shaped)
        shares_alone = self._shares_alone(logs)[around.within(shaped)] if self._few_dates else logs[:0]
        estimate = np.exp(logs, out=logs)[around.within(shaped)]
        for piece in around.tiles(128):
            near, shape = clutter.cropped(piece.grown(_ROUGH_REACH)), estimate[piece.within(around)]
            shares = np.where(
                np.isnan(clutter.part(piece)), np.float32(np.nan), shape / _weights(near.pixels)[piece.within(near.box)]
            )
            shape *= scale[piece.within(around)] / mean_of_dates(shares)[0]
        for date in range(self._few_dates):
            one = np.s_[date : date + 1]
            self._blend_alone(components.band(2 + date), around, shares_alone, estimate[one], clutter.part(around)[one])
        result = np.empty((len(planes), *wanted.shape), np.float32)
        for date, out in enumerate(result):
            found = self._finished(date, clutter.band(date).cropped(around), estimate[date : date + 1], wanted)
            stored = bands.part(wanted)[date]
            measured = intensity_of(stored, domain) if np.iscomplexobj(stored) else stored
            out[:] = np.where(np.isnan(clutter.part(wanted)[date]), measured, in_domain(found[0], domain))
        return result

    def _shares_alone(self, log_shape: Pixels) -> Pixels:
        """Return the weight, from 0 to 1, of each pixel's single-date estimate.

        It rises where a few dates differ in their fine detail, because they then have little in common.
        """
        radius, few = _DETAIL_REACH // 2, np.float32(0.006 * (len(log_shape) - 1) ** 1.5)
        detail, _ = mean_of_dates(box_mean(np.square(log_shape - box_mean(log_shape, radius)), radius))
        return detail / (detail + few)

    def _blend_alone(self, date: Block, box: Box, shares: Pixels, estimate: Pixels, clutter: Pixels) -> None:
        """Move one date's ``estimate``, in place, towards the one that it gets alone.

        Where much detail has changed, a bright spot is no transient, and is put back into ``clutter``.
        """
        alone = scale_filter(self._looks, self.correlation or WHITE, self.keep_targets).run(date, box)
        estimate *= (alone / estimate) ** shares
        is_detail = np.isnan(clutter) & (shares > _MOSTLY_ALONE)
        estimate[is_detail], clutter[is_detail] = alone[is_detail], date.part(box)[is_detail]

    def _finished(self, date: int, noisy: Block, estimate: Pixels, wanted: Box) -> Pixels:
        """Restore one date's local mean and gain, and subtract its floor."""
        assert self.gains and self.floor, "the filter is not resolved"
        gain, floor = np.float32(self.gains[date]), self.floor[date]
        inner = wanted.grown(floor_removal.REACH * bool(floor)).clipped(noisy.scene)
        restored = gain * local_mean.with_mean_of(noisy, estimate, inner)
        if not floor:
            return restored
        estimated = Block(np.where(np.isnan(noisy.part(inner)), np.float32(np.nan), restored), inner, noisy.scene)
        return floor_removal.without_floor(
            noisy.with_pixels(gain * noisy.pixels), estimated, lambda _: np.float32(floor), wanted
        )

    def _log_shape(self, clutter: Pixels) -> Pixels:
        """Estimate the logarithm of the shape in one tile.

        It is denoised after a cosine transform along time, whose coefficients have nearly independent noise.
        """
        logs, present = np.zeros(clutter.shape, np.float32), np.flatnonzero(~np.isnan(clutter).all(axis=(1, 2)))
        if len(present) < 2:
            return logs
        pilot = _rough_shape(clutter := clutter[present], _PILOT)
        roots = np.sqrt(clutter / pilot)
        level, counts = mean_of_dates(roots)
        mean, variance = power_moments(self._looks, _POWER)
        speckle = _evened(roots / level - 1, variance / mean**2 * (1 - (self.persistence or (0,))[0]))
        stable = np.log(pilot) + speckle / np.float32(_POWER)
        axes = dct(np.eye(len(present)), axis=0, norm="ortho")[1:]
        shared = self._shared(len(logs))[np.ix_(present, present)]
        sigmas = np.sqrt(variance * np.einsum("ki,ij,kj->k", axes, shared, axes).clip(0.05))[:, None] / mean / _POWER
        down, across = (min(1.05 * cube_root_correlation(self._looks, each), 0.9) for each in self.correlation or WHITE)
        logs[present] = mixed(
            (axes * sigmas).T, denoised(mixed(axes / sigmas, stable), counts[0] > 0, (down, across), _CLEANING)
        )
        return np.clip(logs, -25, 25)


def _rough_shape(clutter: Pixels, radii: tuple[int, ...]) -> Pixels:
    """Return each date's local mean relative to all the dates'. Where a date is missing, it is like the others."""
    return np.maximum(
        np.nan_to_num(box_mean(clutter / softened(mean_of_dates(clutter)[0]), *radii), nan=1), np.float32(1e-12)
    )


def _evened(speckle: Pixels, expected: float) -> Pixels:
    """Scale the speckle down where most dates show more than ``expected``, as a geocoded product's slopes do.

    A change shows between few of the dates, and so does not count.
    """
    if len(speckle) < _FEWEST_TO_EVEN:
        return np.nan_to_num(speckle)
    variances = np.nan_to_num(box_mean(np.square(np.diff(speckle, axis=0)), 2), nan=2 * expected)
    typical = np.partition(variances, (middle := (len(variances) - 1) // 2), axis=0)[middle]
    return np.nan_to_num(speckle) / np.sqrt(np.maximum(typical / np.float32(2 * expected * _BY_CHANCE), 1))


def _weights(clutter: Pixels) -> Pixels:
    """Return a smooth, rough shape whose geometric mean over the dates is one."""
    shape = _rough_shape(clutter, _WEIGHTS)
    return np.divide(shape, np.exp(mean_of_dates(np.log(shape))[0]), out=shape)


def _typical(windows: Sequence[np.ndarray]) -> float:
    """Return the median of the positive intensities."""
    values = np.concatenate([window[window > DARKEST] for window in windows])
    return float(np.median(values)) if values.size else 1.0


def _floors(by_date: Sequence[Sequence[np.ndarray]], looks: float | None) -> tuple[float, ...]:
    """Estimate the noise floor of each date. One sensor has one floor, though not every date shows it."""
    found = [floor for windows in by_date[:: len(by_date) // 6 + 1] if (floor := noise_floor(windows, looks))]
    return (float(np.median(found)) if found else 0.0,) * len(by_date)
