"""The ``ppb``, ``nl-sar`` and ``nl-means`` filters."""

from collections import deque
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.output_band import OutputBand
from stillscene.filters.core.parameters import ODD, NoiseCorrelation, PositivePerBand, Sigma, for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.likelihood.calibration import calibrated_h
from stillscene.filters.likelihood.iteration import Pass, gaussian_estimates, reach, speckle_estimates
from stillscene.filters.likelihood.weighted_means import WindowSizes
from stillscene.filters.noise.simulation import WHITE, area_of, correlation_area
from stillscene.filters.speckle import local_mean, targets
from stillscene.filters.speckle.band_filter import EitherNoiseFilter, KeepTargets
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.map import SpeckleMap
from stillscene.filters.speckle.mapped_filter import MappedFilter

Search: TypeAlias = Annotated[
    int, Field(ge=3, le=41, description="The side of the search window, in pixels; odd."), ODD
]
Patch: TypeAlias = Annotated[int, Field(ge=1, le=11, description="The side of a patch, in pixels; odd."), ODD]
Iterations: TypeAlias = Annotated[
    int, Field(ge=1, le=25, description="The number of full passes. Later ones also compare the previous estimate.")
]
Width: TypeAlias = Annotated[
    PositivePerBand | None,
    Field(
        description="The bandwidth of the weights, h² in Deledalle et al.: more is smoother. Left out, it is "
        "calibrated on simulated noise."
    ),
]

PREFILTER = WindowSizes(7, 3), WindowSizes(11, 5)


def _sharpness(speckle: SpeckleMap, block: Block) -> Block:
    """Return how much more each pixel's costs count than under the scene's typical speckle.

    Both h and h·t fall as the looks rise. With the correlation's area, h grows as its root and h·t in proportion.
    """
    local, typical = (each.looks / area_of(*each[1:4]) ** 0.75 for each in (speckle.local, speckle.typical))
    return block.with_pixels(np.broadcast_to(speckle.over(local / typical, block.box), block.pixels.shape))


class _Iterated(MappedFilter):
    h: Width = None
    t: PositivePerBand | None = None
    """T in Deledalle et al.: a smaller value gives the previous pass's estimate more influence. Left out, it is derived
    from `h`.
    """
    iterations: Iterations = 4
    search: Search = 21
    patch: Patch = 7
    prefilter: bool | None = None
    """Start from two passes with small windows, which keep thin structures. Left out, it is on when iterating."""
    keep_targets: KeepTargets = True
    keep_mean: bool | None = None
    """Restore the local mean intensity. Left out, it follows `keep_targets`. With both off, PPB is as published."""

    def resolved(self, survey: Survey) -> Self:
        keep_mean = self.keep_targets if self.keep_mean is None else self.keep_mean
        return super().resolved(survey)._calibrated(survey.bands).model_copy(update={"keep_mean": keep_mean})

    def _calibrated(self, bands: int) -> Self:
        """Return a copy in which ``prefilter``, ``h`` and ``t`` are filled in for each band."""
        known = self.model_copy(update={"prefilter": self.iterations > 1 if self.prefilter is None else self.prefilter})
        h = self.h or tuple(known._simulated_h(band, self.patch) for band in range(bands))
        h = for_each_band("h", h, bands)
        # Correlated noise leaves a noisier estimate, which must count for less or its blotches stay.
        area = self.patch**2 * correlation_area(self.correlation or WHITE)
        t = self.t or tuple(known._h_times_t(band) * area / h[band] for band in range(bands))
        return known.model_copy(update={"h": h, "t": for_each_band("t", t, bands)})

    @property
    def _has_prior(self) -> bool:
        return self.iterations > 1 or bool(self.prefilter)

    def _simulated_h(self, band: int, patch: int) -> float:
        return calibrated_h(self.looks_of(band), self.correlation or WHITE, patch, 0.92 if self._has_prior else 0.88)

    def _h_times_t(self, band: int) -> float:
        """Return the default product h·t, divided by the number of pixels in a patch."""
        return 0.2 / self.looks_of(band)

    def passes(self, band: int) -> list[Pass]:
        """Return the passes for one band: those of the prefilter, and then the full ones."""
        assert self.h and self.t, "the filter is not resolved"
        h, t, early = self.h[band], self.t[band], []
        for windows in PREFILTER if self.prefilter else ():
            if windows.search < self.search:
                small_h = h * self._simulated_h(band, windows.patch) / self._simulated_h(band, self.patch)
                early.append(Pass(windows, small_h, h * t * (windows.patch / self.patch) ** 2 / small_h))
        return early + [Pass(WindowSizes(self.search, self.patch), h, t)] * self.iterations

    @property
    def reach(self) -> int:
        return reach(self.passes(0)) + targets.REACH + local_mean.REACH * bool(self.keep_mean)

    @property
    def cost(self) -> float:
        return sum(each.windows.cost * (1 + each.smoothing) for each in self.passes(0))

    def bytes_per_pixel(self, bands: int) -> int:
        return 72 + 16 * bands

    def despeckled(
        self, intensity: Block, wanted: Box, band: int, speckle: SpeckleMap, tally: BoxTally | None
    ) -> Pixels:
        clutter = targets.without_targets(intensity, speckle) if self.keep_targets else intensity
        sharpness = _sharpness(speckle, clutter) if self.varying else None
        *before, last = deque(speckle_estimates(clutter, self.passes(band), sharpness), maxlen=2)
        result, left_out = last.part(wanted), np.isnan(clutter.part(wanted)[0])
        if tally is not None and before:
            with np.errstate(all="ignore"):
                ratio = np.sqrt(last.part(tally.box)[0] / before[0].part(tally.box)[0])
                ratio = ratio[~left_out[tally.box.within(wanted)]]
                tally.totals.add("convergence", np.log(ratio + 1 / ratio))
        if self.keep_mean:
            around = clutter.cropped(wanted.grown(local_mean.REACH))
            result[:1] = local_mean.with_mean_of(around, last.part(around.box)[:1], wanted)
        np.copyto(result[0], intensity.part(wanted)[0], where=left_out)
        return result


class Ppb(_Iterated, EitherNoiseFilter):
    """The probabilistic patch-based filter of Deledalle et al., for speckle or Gaussian noise."""

    name: ClassVar[str] = "ppb"

    def _simulated_h(self, band: int, patch: int) -> float:
        if not self.sigma:
            return super()._simulated_h(band, patch)
        # These quantiles give the published values, 37.2σ² and 29σ².
        return self.sigma[band] ** 2 * calibrated_h(
            None, self.correlation or WHITE, patch, 0.96 if self._has_prior else 0.92
        )

    def _h_times_t(self, band: int) -> float:
        return 0.25 * self.sigma[band] ** 2 if self.sigma else super()._h_times_t(band)

    def filtered(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        """Filter a band with Gaussian noise."""
        *before, last = deque(gaussian_estimates(values, self.passes(band)), maxlen=2)
        if tally is not None and before:
            moved = last.part(wanted) - before[0].part(wanted)
            tally.totals.add("convergence", np.square(moved[~np.isnan(values.part(wanted))]))
        return last.part(wanted)


class NlSar(_Iterated):
    """PPB with minimum smoothing, so that no pixel is left noisy because its patch is rare."""

    name: ClassVar[str] = "nl-sar"

    enl: bool = False
    """After each band, add a band that holds the equivalent number of looks of each pixel's estimate."""

    @property
    def output_bands(self) -> list[OutputBand] | None:
        count = len(self.looks or ())
        bands: list[OutputBand] = []
        for band in range(count):
            suffix = f"_{band + 1}" * (count > 1)
            bands += OutputBand(f"reflectivity{suffix}", estimates=band), OutputBand(f"enl{suffix}")
        return bands if self.enl else None

    def passes(self, band: int) -> list[Pass]:
        return [each._replace(smoothing=each.windows.search == self.search) for each in super().passes(band)]

    def despeckled(
        self, intensity: Block, wanted: Box, band: int, speckle: SpeckleMap, tally: BoxTally | None
    ) -> Pixels:
        result = super().despeckled(intensity, wanted, band, speckle, tally)
        area = area_of(*speckle.local[1:4]) if self.varying else correlation_area(speckle.typical.correlation)
        independent = result[1] / speckle.over(area, wanted)
        result[1] = np.maximum(independent, 1) * speckle.over(speckle.local.looks, wanted)
        return result if self.enl else result[:1]


class NlMeans(Filter):
    """Non-local means: one pass of PPB on Gaussian noise."""

    name: ClassVar[str] = "nl-means"
    per_band_parameters: ClassVar[tuple[str, ...]] = "sigma", "h"

    sigma: Sigma = None
    correlation: NoiseCorrelation = None
    h: Width = None
    search: Search = 21
    patch: Patch = 7

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS

    @property
    def noise_model(self) -> Literal["additive"]:
        return "additive"

    @property
    def is_blind(self) -> bool:
        return not self.sigma

    @property
    def _ppb(self) -> Ppb:
        return Ppb(noise="gaussian", iterations=1, prefilter=False, t=(1.0,) * len(self.h or (1,)), **self.model_dump())

    def resolved(self, survey: Survey) -> Self:
        return self.model_copy(update=self._ppb.resolved(survey).model_dump(include=set(type(self).model_fields)))

    @property
    def halo(self) -> int:
        return self._ppb.halo

    @property
    def cost(self) -> float:
        return self._ppb.cost

    def bytes_per_pixel(self, bands: int) -> int:
        return self._ppb.bytes_per_pixel(bands)

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        return self._ppb.run(block, wanted)
