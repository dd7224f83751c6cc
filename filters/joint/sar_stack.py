"""The ``sar-stack`` filter. A pixel's shape is how its dates differ, and its scale is their weighted mean."""

from collections.abc import Sequence
from functools import partial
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
from stillscene.filters.joint import changes, transients
from stillscene.filters.joint.mixing import mixed
from stillscene.filters.joint.scale import despeckled_tile, typical_looks
from stillscene.filters.joint.shape import Cleaning, denoised
from stillscene.filters.joint.shape_and_scale import Refine, ShapeAndScale, scale_filter
from stillscene.filters.joint.smoothing import box_mean, mean_of_dates, softened
from stillscene.filters.joint.stack_map import filled_date, local_speckle, spread_dates
from stillscene.filters.joint.stack_noise import date_speckle, stack_noise
from stillscene.filters.nl_bayes.settings import PROFILES
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.speckle import floor_removal, local_mean
from stillscene.filters.speckle.band_filter import Floor, StoredDomain
from stillscene.filters.speckle.estimates import resolve_domain
from stillscene.filters.speckle.looks import cube_root_correlation, power_moments
from stillscene.filters.speckle.map import REACH as MAP_REACH
from stillscene.filters.speckle.map import Speckle
from stillscene.filters.speckle.mapped_filter import UniformNoise
from stillscene.filters.speckle.radiometry import DARKEST, in_domain, intensity_of

_TILING, _CLEANING = Tiling(64, 32), Cleaning(PROFILES["balanced"], 0.04)
_SCALE_TILING = Tiling(256, 32)  # it reaches less far than sar-bayes, which leaves room in the halo for the map
_POWER = 0.5  # of the intensity over its pilot, which makes the speckle nearly Gaussian
_PILOT, _WEIGHTS = (2, 2), (4, 4)  # the radii of the means that give a rough shape
_ROUGH_REACH = 1 + sum(_WEIGHTS)
_CLUTTER_REACH = transients.REACH + 1 + _ROUGH_REACH
_SCALE, _SCALE_LOOKS, _LOOKS, _FLOOR, _FIRST_DATE = range(5)  # the components
_FEW_DATES, _DETAIL_REACH, _MOSTLY_ALONE = 5, 10, 0.8
_FEWEST_TO_EVEN, _BY_CHANCE = 4, 1.1  # dates; and the excess of variance that is left alone
_MOST_CLIPPED = 0.05  # the share of zeros up to which a place's speckle is measured
_FAINTEST = np.float32(1e-4)  # of a pixel's surroundings: what a zero or a negative intensity counts as


class SarStack(OverDates, ShapeAndScale, Filter):
    """For a time series of co-registered radar images, which it filters together, keeping what changes."""

    name: ClassVar[str] = "sar-stack"
    joint_axes: ClassVar[tuple[Literal["band", "date"], ...]] = ("date",)
    per_band_parameters: ClassVar[tuple[str, ...]] = "looks", "floor", "gains"
    most_dates: ClassVar[int] = 79  # so that no period of a longer series has under 40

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
    refine: Refine = True
    uniform_noise: UniformNoise = False
    varying: (
        Annotated[
            tuple[Literal["looks", "floor"], ...],
            BeforeValidator(listed),
            one_or_list({"type": "string", "enum": ["looks", "floor"]}),
        ]
        | None
    ) = None
    """The figures that are mapped over the scene, around their typical values. Left out, they are those that are
    estimated, and none if `looks` is given.
    """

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
        estimated = () if self.looks else tuple(name for name in ("looks", "floor") if name not in given)
        varying = () if self.uniform_noise else estimated if self.varying is None else self.varying
        known = self.model_copy(
            update=given | {"domain": resolve_domain(survey, self.domain), "varying": varying or None}
        )
        if self.looks:
            return known
        known = known._measured(survey.windows)
        self._note_estimates(known, survey)
        return known

    def _note_estimates(self, known: Self, survey: Survey) -> None:
        """Tell the user the figures that this filter left out, as ``known`` has them."""
        for name, values in ("looks", (known._looks,)), ("correlation", known.correlation), ("floor", known.floor):
            if getattr(self, name) is None and (name != "floor" or any(values or ())):
                survey.note_estimate(name, values or ())
        if any(known.persistence or ()) and not self.persistence:
            survey.notes.append(f"neighbouring dates share {(known.persistence or (0,))[0]:.0%} of their speckle")

    @property
    def wants_sample(self) -> bool:
        return None in (self.correlation, self.floor, self.persistence, self.gains)

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        return self._measured(windows)

    def _measured(self, windows: Sequence[np.ndarray]) -> Self:
        """Return a copy in which each parameter that was left out is estimated from (date, y, x) windows."""
        stacks = [intensity_of(window, self.domain or "intensity") for window in windows]
        dates, looks = len(stacks[0]), self._looks if self.looks else None
        found: dict[str, Any] = {"floor": (0.0,) * dates, "correlation": WHITE, "persistence": (0.0,)}
        try:
            own = date_speckle(stacks, looks, float(np.median(self.floor)) if self.floor else None)
            found["floor"] = self.floor or (own.floor,) * dates  # one sensor has one floor
            stacks = [self._unclipped(stack, found["floor"], own) for stack in stacks] if own.floor else stacks
            noise = stack_noise(stacks, looks, own)
            found |= noise._asdict() | {"looks": (noise.looks,) * dates}
        except InputError:  # too few pixels, which matters only if the looks are needed
            if not looks:
                raise
        found["gains"] = tuple(_typical([stack[date] for stack in stacks]) for date in range(dates))
        found |= {"mean_looks": None} if self.persistence else {}
        return self.model_copy(update={name: value for name, value in found.items() if getattr(self, name) is None})

    def _unclipped(self, stack: Pixels, floors: Sequence[float], own: Speckle) -> Pixels:
        """Return a window with its floors added back, and NaN where clipping at zero hides part of the speckle."""
        box = Box.of(stack.shape)
        images = [
            Block(filled_date(stack.__getitem__, date, len(stack))[None], box, box) for date in spread_dates(len(stack))
        ]
        factors = local_speckle(images, box, own, self.varying or ())[1] / np.float32(own.floor)
        is_clipped = box_mean(mean_of_dates((stack == 0).astype(np.float32))[0], 3) > _MOST_CLIPPED
        restored = stack + np.array(floors, np.float32)[:, None, None] * factors
        return restored if is_clipped.mean() > 0.9 else np.where(is_clipped, np.float32(np.nan), restored)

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
        """The number of planes: the scale, its looks, a date's looks, the factor on the floor, and the dates if few."""
        return _FIRST_DATE + self._few_dates

    @property
    def _few_dates(self) -> int:
        """The number of dates, if they are so few that each is filtered alone too; otherwise zero."""
        return dates if (dates := len(self.looks or ())) <= _FEW_DATES else 0

    @property
    def projection_reach(self) -> int:
        return _CLUTTER_REACH + MAP_REACH * bool(self.varying)

    @property
    def _finishing_reach(self) -> int:
        return changes.REACH + local_mean.REACH + floor_removal.REACH * (not self.floor or any(self.floor))

    @property
    def margin(self) -> int:
        return _CLUTTER_REACH + _TILING.reach + _DETAIL_REACH + self._finishing_reach

    @property
    def halo(self) -> int:
        return self.projection_reach + _SCALE_TILING.reach + self._finishing_reach

    @property
    def cost(self) -> float:
        return 1.0 + 1.5 * bool(self._few_dates)

    @property
    def component_bytes(self) -> int:
        return 16 + 10 * self.components

    def bytes_per_pixel(self, bands: int) -> int:
        return 110 + 24 * bands

    def _local_speckle(self, bands: Block, box: Box) -> Pixels:
        """Return two planes over ``box``: a date's looks, and the factor on its floor."""
        assert self.gains and self.floor, "the filter is not resolved"
        has_floor = all(self.floor)
        bands, units = bands.cropped(box.grown(MAP_REACH)), self.floor if has_floor else self.gains

        def plane_of(date: int) -> Pixels:
            return intensity_of(bands.pixels[date], self.domain or "intensity") / np.float32(units[date])

        dates = spread_dates(len(units)) if self.varying else [0]
        images = [bands.with_pixels(filled_date(plane_of, date, len(units))[None]) for date in dates]
        typical = Speckle(self._looks, *self.correlation or WHITE, floor=float(has_floor))
        planes = local_speckle(images, box, typical, self.varying or ())
        planes[1] += not has_floor
        return planes

    def _levelled(self, pixels: np.ndarray, floor_factors: Pixels) -> Pixels:
        """Return the dates as intensity, with their floors added back and divided by their gains."""
        stack = np.empty(pixels.shape, np.float32)
        for plane, stored, floor, gain in zip(stack, pixels, self.floor or (), self.gains or (), strict=True):
            plane[:] = intensity_of(stored, self.domain or "intensity") + np.float32(floor) * floor_factors
            plane /= np.float32(gain)
            if (plane <= 0).any():  # speckle is never zero: a lone one is very dark, and an area of them a hole
                around = box_mean(np.maximum(plane, 0)[None], 1)[0]
                np.copyto(plane, np.where(around > DARKEST, _FAINTEST * around, np.float32(np.nan)), where=plane <= 0)
        return stack

    def _without_transients(self, stack: Pixels, looks: Pixels) -> Pixels:
        """Set to NaN, in place, what is to stay as it was measured, such as a ship. The rest is the clutter."""
        if self.keep_targets:
            stack[transients.transients(stack, looks, self.correlation or WHITE)] = np.nan
        return stack

    def project(self, bands: Block, wanted: Box) -> Pixels:
        box = wanted.grown(_CLUTTER_REACH).clipped(bands.scene)
        speckle = Block(self._local_speckle(bands, box), box, bands.scene)
        return self.by_pieces(partial(self._components, speckle), bands, wanted, _CLUTTER_REACH)

    def _components(self, speckle: Block, bands: Block) -> Pixels:
        """Return the components. The scale is the mean of the dates, each divided by its rough shape."""
        (looks, floor_factors), dates = speckle.part(bands.box), len(bands.pixels)
        few = (stack := self._levelled(bands.pixels, floor_factors))[: self._few_dates].copy()
        clutter = self._without_transients(stack, looks)
        scale, counts = mean_of_dates(clutter / _weights(clutter))
        worth = self.mean_looks / self._looks if self.mean_looks else dates**2 / self._shared(dates).sum()
        scale_looks = looks * np.maximum(counts * np.float32(worth / dates), np.float32(min(worth, 1)))
        return np.concatenate([scale, scale_looks, speckle.part(bands.box), few])

    def _despeckled(self, components: Block, image: int, looks: int, wanted: Box) -> Pixels:
        """Filter the component ``image``, whose looks are the component ``looks``, and return it over ``wanted``."""
        sar_bayes = scale_filter(1, self.correlation or WHITE, keep_targets=self.keep_targets, refine=self.refine)
        in_tile = partial(despeckled_tile, sar_bayes)
        return _SCALE_TILING.blended(in_tile, components.band(image), wanted, components.band(looks))

    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        scene, domain = bands.scene, self.domain or "intensity"
        around = wanted.grown(self._finishing_reach).clipped(scene)
        scale = self._despeckled(components, _SCALE, _SCALE_LOOKS, around)
        shaped = around.grown(_DETAIL_REACH * bool(self._few_dates)).clipped(scene)
        bands = bands.cropped(_TILING.source_for(shaped, scene).grown(_CLUTTER_REACH))
        looks, floor_factors = components.part(bands.box)[[_LOOKS, _FLOOR]]
        planes = self._without_transients(self._levelled(bands.pixels, floor_factors), looks)
        logs = _TILING.blended(self._log_shape, clutter := bands.with_pixels(planes), shaped, components.band(_LOOKS))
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
            self._blend_alone(components, date, around, shares_alone, estimate[one], clutter.part(around)[one])
        result = np.empty((len(planes), *wanted.shape), np.float32)
        for date, out in enumerate(result):
            found = self._finished(date, clutter.band(date).cropped(around), estimate[date], components, wanted)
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

    def _blend_alone(
        self, components: Block, date: int, box: Box, shares: Pixels, estimate: Pixels, clutter: Pixels
    ) -> None:
        """Move one date's ``estimate``, in place, towards the one that it gets alone.

        Where much detail has changed, a bright spot is no transient, and is put back into ``clutter``.
        """
        alone = self._despeckled(components, _FIRST_DATE + date, _LOOKS, box)
        estimate *= (alone / estimate) ** shares
        is_detail = np.isnan(clutter) & (shares > _MOSTLY_ALONE)
        estimate[is_detail], clutter[is_detail] = (
            alone[is_detail],
            components.band(_FIRST_DATE + date).part(box)[is_detail],
        )

    def _finished(self, date: int, noisy: Block, estimate: Pixels, components: Block, wanted: Box) -> Pixels:
        """Restore one date's small changes, local mean and gain, and subtract its floor."""
        assert self.gains and self.floor, "the filter is not resolved"
        gain, floor = np.float32(self.gains[date]), self.floor[date]
        inner = wanted.grown(floor_removal.REACH * bool(floor)).clipped(noisy.scene)
        looks, box = components.part(noisy.box)[_LOOKS], inner.grown(local_mean.REACH).clipped(noisy.scene)
        estimate = changes.with_changes(noisy.pixels[0], estimate, looks, self.correlation or WHITE)[None]
        restored = gain * local_mean.with_mean_of(noisy.cropped(box), estimate[box.within(noisy.box)], inner)
        if not floor:
            return restored
        estimated = Block(np.where(np.isnan(noisy.part(inner)), np.float32(np.nan), restored), inner, noisy.scene)
        return floor_removal.without_floor(
            noisy.with_pixels(gain * noisy.pixels),
            estimated,
            lambda box: np.float32(floor) * components.part(box)[_FLOOR],
            wanted,
        )

    def _log_shape(self, clutter: Pixels, looks: Pixels) -> Pixels:
        """Estimate the logarithm of the shape in one tile, whose pixels have these (1, y, x) ``looks``.

        It is denoised after a cosine transform along time, whose coefficients have nearly independent noise.
        """
        logs, present = np.zeros(clutter.shape, np.float32), np.flatnonzero(~np.isnan(clutter).all(axis=(1, 2)))
        if len(present) < 2:
            return logs
        pilot = _rough_shape(clutter := clutter[present], _PILOT)
        roots = np.sqrt(clutter / pilot)
        level, counts = mean_of_dates(roots)
        typical = typical_looks(looks[counts > 0])
        mean, variance = power_moments(typical, _POWER)
        quieting = np.sqrt(looks / np.float32(typical))  # makes the speckle as strong everywhere
        speckle = _evened((roots / level - 1) * quieting, variance / mean**2 * (1 - (self.persistence or (0,))[0]))
        offsets = (pilot := np.log(pilot)).mean(axis=(1, 2), keepdims=True)
        stable = (pilot - offsets) * quieting + speckle / np.float32(_POWER)
        axes = dct(np.eye(len(present)), axis=0, norm="ortho")[1:]
        shared = self._shared(len(logs))[np.ix_(present, present)]
        sigmas = np.sqrt(variance * np.einsum("ki,ij,kj->k", axes, shared, axes).clip(0.05))[:, None] / mean / _POWER
        down, across = (min(1.05 * cube_root_correlation(typical, each), 0.9) for each in self.correlation or WHITE)
        clean = denoised(mixed(axes / sigmas, stable), counts[0] > 0, (down, across), _CLEANING)
        logs[present] = mixed((axes * sigmas).T, clean) / quieting + (offsets - offsets.mean())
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
