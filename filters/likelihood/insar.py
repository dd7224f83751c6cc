"""The ``nl-insar`` filter."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.messages import option
from stillscene.filters.core.output_band import OutputBand
from stillscene.filters.core.parameters import NUMBER, NoiseCorrelation, Positive
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.likelihood import fringes
from stillscene.filters.likelihood.calibration import calibrated_h
from stillscene.filters.likelihood.interferogram_looks import estimate_looks
from stillscene.filters.likelihood.iteration import exclusion_plane
from stillscene.filters.likelihood.ppb import Iterations, Patch, Search
from stillscene.filters.likelihood.similarity import InsarPair
from stillscene.filters.likelihood.weighted_means import WindowSizes, weighted_means
from stillscene.filters.noise.simulation import WHITE, Correlation, correlation_area
from stillscene.filters.speckle import local_mean, targets
from stillscene.filters.speckle.band_filter import KeepTargets
from stillscene.filters.speckle.interferogram import Period, from_agreement, has_fringes, interferogram_of, phase_period
from stillscene.filters.speckle.looks import MOST_LOOKS, speckle_noise
from stillscene.filters.speckle.radiometry import DARKEST, intensity_of, positive

_MOST_COHERENCE = 0.99  # a cap for the prior, whose divergence has a pole at coherence one


class NlInsar(Filter):
    """Reflectivity, phase and coherence from two single-look complex images, an interferogram or a wrapped phase."""

    name: ClassVar[str] = "nl-insar"
    joint_axes: ClassVar[tuple[Literal["band", "date"], ...]] = "band", "date"

    balance: Positive | None = None
    """The ratio of the first image's power to the second's. Estimated if left out. The reflectivity is scaled to the
    geometric mean of the two powers.
    """
    correlation: NoiseCorrelation = None
    fringes: bool = True
    """Take out the local fringe frequency before comparing and averaging pixels."""
    h: Positive | None = None
    """The bandwidth of the weights: more is smoother. Left out, it is 16 for `patch=7` and uncorrelated speckle, and
    twice that for a lone interferogram.
    """
    t: Positive | None = None
    """A smaller value gives the previous pass's estimate more influence. Left out, h·t is 3.6 for `patch=7` and
    uncorrelated speckle.
    """
    iterations: Iterations = 4
    search: Search = 21
    patch: Patch = 7
    keep_targets: KeepTargets = True
    period: Period = None
    looks: Annotated[float, Field(ge=1, le=MOST_LOOKS), NUMBER] | None = None
    """The equivalent number of looks of a lone interferogram or a wrapped phase, which its coherence and reflectivity
    depend on. Left out, it is estimated for an interferogram, and is 1 for a wrapped phase. Two complex images have 1.
    """

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS | {"phase", "interferogram"}

    @property
    def is_blind(self) -> bool:
        return not self.balance

    def resolved(self, survey: Survey) -> Self:
        period = None if survey.dtype.kind == "c" else phase_period(survey, self.name, self.period)
        if survey.bands > 2:
            raise InputError(
                f"nl-insar needs two complex images, and got {survey.bands} of type {survey.dtype}: "
                "give two single-look complex files, one scene with two complex bands, or an interferogram"
            )
        if survey.bands == 1 and not period and not _is_interferogram(survey):
            raise InputError(
                "nl-insar needs two complex images, and got one whose phase is as random as a single image's: give the "
                f"second, or {option('meaning', 'interferogram')} if it is one"
            )
        correlation = self.correlation or (WHITE if self.balance or period else _correlation(survey))
        widening = calibrated_h(1, correlation, self.patch, 0.92) / calibrated_h(1, WHITE, self.patch, 0.92)
        h = self.h or (16 if survey.bands == 2 else 32) * self.patch / 7 * widening
        t = self.t or 3.6 * (self.patch / 7) ** 2 * correlation_area(correlation) / h
        balance = self.balance or (_power_ratio(survey) if survey.bands == 2 else 1.0)
        looks = self._looks(survey, correlation, is_phase=bool(period))
        return self.model_copy(
            update={"balance": balance, "correlation": correlation, "h": h, "t": t, "period": period, "looks": looks}
        )

    def _looks(self, survey: Survey, correlation: Correlation, is_phase: bool) -> float | None:
        """Return the looks as given, estimated or assumed, with a note of the last two. A pair of images needs none."""
        if survey.bands == 2:
            if self.looks not in (None, 1):
                raise InputError(
                    f"two complex images have one look, not {self.looks:g}: leave out {option('looks')}, which is for "
                    "a lone interferogram or a wrapped phase",
                    option="looks",
                )
            return None
        if self.looks:
            return self.looks
        estimate = None if is_phase else estimate_looks([window[0] for window in survey.windows], correlation)
        cure = f"give {option('looks')} with {option('filter', self.name)}"
        if estimate:
            survey.note_estimate("looks", (estimate.looks,))
            if estimate.is_vague:
                bounds = f"{estimate.fewest:g} to {estimate.most:g}"
                survey.notes.append(f"the looks could be from {bounds}, so the coherence is uncertain: {cure}")
            return estimate.looks
        cause = "a wrapped phase has no modulus" if is_phase else "too few pixels have a speckled modulus"
        survey.notes.append(
            f"assumed one look, as {cause} to estimate the looks from: if there are more, {cure}, or the coherence "
            "will be too high"
        )
        return 1.0

    @property
    def output_bands(self) -> list[OutputBand]:
        return [
            OutputBand("reflectivity", estimates=None if self.period else 0),
            OutputBand("phase"),
            OutputBand("coherence"),
        ]

    def noisy_reference(self, pixels: np.ndarray) -> Pixels:
        """Return what the reflectivity estimates: the mean of the two balanced intensities, or else a lone modulus."""
        if len(pixels) == 1:
            return abs(pixels)
        ratio, (first, second) = np.float32(math.sqrt(self.balance or 1)), intensity_of(pixels, "intensity")
        return (first / ratio + second * ratio)[None] / 2

    @property
    def _fill_radius(self) -> int:
        return max(self.patch // 2, 1)

    @property
    def _passes(self) -> list[WindowSizes]:
        """The windows of each pass. As in PPB, the first searches less far, which keeps detail for the later ones."""
        first = self.search // 2 | 1 if self.iterations > 1 else self.search
        return [WindowSizes(max(first, 3), self.patch), *[WindowSizes(self.search, self.patch)] * (self.iterations - 1)]

    @property
    def halo(self) -> int:
        passes = sum(windows.reach for windows in self._passes)
        return targets.REACH + self._fill_radius + fringes.REACH + passes + local_mean.REACH

    @property
    def cost(self) -> float:
        return 2.2 * sum(windows.cost for windows in self._passes)

    def bytes_per_pixel(self, bands: int) -> int:
        return 170

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        data = self._products(block.cropped(wanted.grown(self.halo)))
        power = targets.without_targets(data.band(0), 1) if self.keep_targets else data.band(0)
        estimate = self._estimate(data.cropped(power.box), exclusion_plane(power))
        own, around = data.part(wanted), power.cropped(wanted.grown(local_mean.REACH))
        means = np.where(np.isnan(power.part(wanted)), own, estimate.part(wanted))
        reflectivity = local_mean.with_mean_of(around, estimate.part(around.box)[:1], wanted)[0]
        reflectivity = np.where(np.isnan(power.part(wanted)[0]), own[0], reflectivity)
        coherence = _modulus(means[1:] / np.maximum(means[0], DARKEST))
        if len(block.pixels) == 1:
            coherence, modulus = from_agreement(coherence, self.looks or 1, has_modulus=not self.period)
            reflectivity /= modulus
        return np.stack([reflectivity, np.arctan2(means[2], means[1]), np.minimum(coherence, 1)])

    def _products(self, pair: Block) -> Block:
        """Return three bands: the mean power of the balanced images, and the real and imaginary parts of z·conj(z′).

        A lone interferogram x stands for the pair x/√|x| and √|x|.
        """
        if len(pair.pixels) == 1:
            cross = interferogram_of(pair.pixels, self.period)
            return pair.with_pixels(np.concatenate([np.hypot(*cross)[None], cross]))
        ratio = np.float32(math.sqrt(self.balance or 1))
        first, second = intensity_of(pair.pixels, "intensity")
        return pair.with_pixels(np.stack([(first / ratio + second * ratio) / 2, *interferogram_of(pair.pixels, None)]))

    def _estimate(self, data: Block, excluded: Block) -> Block:
        """Run all passes, and return the weighted means of the three bands of ``_products``."""
        assert self.h and self.t, "the filter is not resolved"
        power = positive(data.band(0), self._fill_radius)
        cross = np.where(excluded.part(power.box), np.float32(0), data.part(power.box)[1:])
        unit = cross / power.pixels
        # A hole has no phase, but a modulus of zero would exclude every patch that overlaps it.
        modulus = np.where(cross.any(axis=0), _modulus(unit), np.float32(0.8)) * power.pixels
        data = power.with_pixels(np.concatenate([power.pixels, cross, modulus]))
        estimate = power.with_pixels(np.stack([np.ones_like(unit[0]), *np.zeros_like(unit)]))
        phasors = power.with_pixels(unit)
        slopes = fringes.fringe_frequency(phasors) if self.fringes else phasors.with_pixels(np.zeros_like(unit))
        estimate = estimate.cropped(slopes.box)
        for iteration, windows in enumerate(self._passes):
            reflectivity = estimate.pixels[:1]
            coherence = estimate.pixels[1:] / reflectivity
            coherence *= _MOST_COHERENCE / np.maximum(_modulus(coherence), _MOST_COHERENCE)
            inverse = np.float32(math.log2(math.e) / self.h / self.t) / (
                reflectivity * (1 - np.square(coherence).sum(axis=0))
            )
            prior = estimate.with_pixels(np.concatenate([reflectivity, inverse, coherence]))
            box = estimate.inner(windows.reach)
            planes = [
                windows.plane(source, box, band)
                for source in (data, prior, slopes)
                for band in range(len(source.pixels))
            ]
            model = InsarPair._make([*planes, np.float32(1 / self.h)])
            least_cost = 2 * math.log2(math.e) / self.h / self.t
            means = weighted_means(
                model,
                _excluding_outside(excluded, box, windows),
                box,
                windows,
                least_cost=least_cost,
                smoothing=iteration == self.iterations - 1,
            )
            estimate = Block(means[:3], box, data.scene)
            np.maximum(means[0], DARKEST, out=means[0])
        return estimate


def _excluding_outside(excluded: Block, box: Box, windows: WindowSizes) -> Pixels:
    """Return a pass's exclusion plane with all beyond the scene excluded too: mirrored fringes run the wrong way."""
    frame = box.grown(windows.reach)
    plane = np.full_like(windows.plane(excluded, box), np.inf)
    plane[frame.clipped(excluded.scene).within(frame)] = excluded.cropped(frame).pixels[0]
    return plane


def _modulus(parts: Pixels) -> Pixels:
    return np.sqrt(np.square(parts[0]) + np.square(parts[1]))


def _is_interferogram(survey: Survey) -> bool:
    is_said = any(meaning.quantity == "interferogram" for meaning in survey.meanings)
    return is_said or has_fringes([window[0] for window in survey.windows], share=0.1)


def _correlation(survey: Survey) -> Correlation:
    try:
        _, correlation = speckle_noise(
            [window[0] if survey.bands == 2 else abs(window[0]) for window in survey.windows], "intensity"
        )
    except InputError:  # too small a scene to tell
        return WHITE
    survey.note_estimate("correlation", correlation)
    return correlation


def _power_ratio(survey: Survey) -> float:
    """Estimate the ratio of the two images' powers from mean logarithms, which a few bright targets do not sway."""
    powers = np.concatenate([intensity_of(window, "intensity").reshape(2, -1) for window in survey.windows], axis=1)
    first, second = np.log(powers[:, (powers > 0).all(axis=0)], dtype=np.float64)
    ratio = math.exp(np.mean(first - second)) if first.size else 1.0
    survey.note_estimate("balance", (ratio,))
    return ratio
