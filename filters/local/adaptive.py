"""The ``kuan``, ``frost`` and ``gamma-map`` filters. Each compares a window's variation Ci² with speckle's, 1/looks."""

import math
from typing import ClassVar, Self

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.parameters import PositivePerBand, for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.local.statistics import TINY, mean_and_variation, run_kernel, square_offsets
from stillscene.filters.local.window_filter import WindowFilter
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.functions import exp2
from stillscene.filters.simd.lanes import WIDTH, fma, maximum, splat, sqrt, where
from stillscene.filters.simd.memory import item, load, store
from stillscene.filters.speckle.band_filter import SpeckleFilter, StoredDomain
from stillscene.filters.speckle.box_tally import BoxTally


class Kuan(WindowFilter, SpeckleFilter):
    """The linear minimum mean square error filter for speckle, by Kuan et al. A little smoother than Lee's."""

    name: ClassVar[str] = "kuan"

    domain: StoredDomain = None

    def filtered(self, intensity: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        return run_kernel(_kuan, intensity, wanted, self.window, square_offsets(self.window), self.looks_of(band))


@kernel
def _kuan(plane: Pixels, radius: int, window: np.ndarray, looks: float, out: Pixels) -> None:
    """Write the window's mean, moved towards the pixel by the share of the variance that speckle does not explain."""
    for y in range(len(out)):
        for x in range(0, out.shape[1], WIDTH):
            mean, variation = mean_and_variation(plane, y + radius, x + radius, window)
            gain = maximum(looks - 1 / maximum(variation, TINY), 0.0) / (looks + 1)
            store(out, y, x, fma(gain, load(plane, y + radius, x + radius) - mean, mean))


class GammaMap(WindowFilter, SpeckleFilter):
    """The maximum a posteriori reflectivity under gamma-distributed texture, by Lopes et al."""

    name: ClassVar[str] = "gamma-map"

    domain: StoredDomain = None

    def filtered(self, intensity: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        return run_kernel(_gamma_map, intensity, wanted, self.window, square_offsets(self.window), self.looks_of(band))


@kernel
def _gamma_map(plane: Pixels, radius: int, window: np.ndarray, looks: float, out: Pixels) -> None:
    """Write the mean where Ci² is at most speckle's, the pixel where it is twice that or more, else the MAP root."""
    for y in range(len(out)):
        for x in range(0, out.shape[1], WIDTH):
            centre = load(plane, y + radius, x + radius)
            mean, variation = mean_and_variation(plane, y + radius, x + radius, window)
            excess = maximum(variation * looks - 1, 0.0)  # (looks + 1) over the texture's order
            ratio = maximum(centre, 0.0) / maximum(mean, TINY)
            root = (1 - excess + sqrt((1 - excess) * (1 - excess) + excess * ratio * (4 * looks / (looks + 1)))) / 2
            store(out, y, x, where(excess < 1, mean * root, centre))


class Frost(WindowFilter, SpeckleFilter):
    """A mean with weights exp(−damping·Ci²·distance), by Frost et al., so that it narrows where the scene varies."""

    name: ClassVar[str] = "frost"

    domain: StoredDomain = None
    damping: PositivePerBand | None = None
    """How fast the weights fall with distance: more keeps more detail and more speckle. It defaults to 0.4 × looks."""

    def resolved(self, survey: Survey) -> Self:
        known = super().resolved(survey)
        damping = self.damping or tuple(0.4 * looks for looks in known.looks or ())
        return known.model_copy(update={"damping": for_each_band("damping", damping, survey.bands)})

    def filtered(self, intensity: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        assert self.damping, "the filter is not resolved"
        window = square_offsets(self.window)
        window = np.ascontiguousarray(window[:, np.square(window).sum(axis=0).argsort(kind="stable")])
        rates = -self.damping[band] * math.log2(math.e) * np.sqrt(np.square(window).sum(axis=0, keepdims=True))
        return run_kernel(_frost, intensity, wanted, self.window, window, rates.astype(np.float32))


@kernel
def _frost(plane: Pixels, radius: int, window: np.ndarray, rates: Pixels, out: Pixels) -> None:
    """Apply Frost's filter. ``window`` must be sorted by distance, so that each ring needs only one exponential."""
    for y in range(len(out)):
        for x in range(0, out.shape[1], WIDTH):
            centre = load(plane, y + radius, x + radius)
            _, variation = mean_and_variation(plane, y + radius, x + radius, window)
            weight, weights, total = splat(1.0), splat(1.0), splat(0.0)
            for k in range(1, window.shape[1]):
                if item(rates, 0, k) != item(rates, 0, k - 1):
                    weight = exp2(variation * item(rates, 0, k))
                gap = load(plane, y + radius + item(window, 0, k), x + radius + item(window, 1, k)) - centre
                valid = abs(gap) < np.inf
                weights, total = weights + where(valid, weight, 0.0), total + where(valid, weight * gap, 0.0)
            store(out, y, x, centre + total / weights)
