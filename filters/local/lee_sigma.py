"""The ``lee-sigma`` filter, after Lee, Wen, Ainsworth, Chen and Chen, "Improved Sigma Filter for Speckle Filtering of
SAR Imagery" (2009).
"""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincinv

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.parameters import NUMBER, NonNegativePerBand, for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.windows import window_sum
from stillscene.filters.local.statistics import TINY, region_moments, run_kernel, square_offsets
from stillscene.filters.local.window_filter import WindowFilter
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, Lanes, maximum, splat, where
from stillscene.filters.simd.memory import item, load, store
from stillscene.filters.speckle.band_filter import SpeckleFilter, StoredDomain
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.radiometry import BRIGHTEST, intensity_of

_BRIGHT_SHARE, _BRIGHT_NEIGHBOURS = 0.98, 5


class SigmaRange(NamedTuple):
    """The range of speckle that holds a given share of it and has the mean one, and the variance within it."""

    low: float
    high: float
    variance: float


class LeeSigma(WindowFilter, SpeckleFilter):
    """Lee's improved sigma filter: Lee's estimate from only those pixels of the window that speckle can explain."""

    name: ClassVar[str] = "lee-sigma"
    per_band_parameters: ClassVar[tuple[str, ...]] = "looks", "floor", "bright"

    domain: StoredDomain = None
    share: Annotated[float, Field(ge=0.5, le=0.99), NUMBER] = 0.9
    """The share of the speckle that the sigma range holds: ξ in the paper, and "sigma" in SNAP."""
    keep_targets: bool = True
    """Leave alone the point targets that `bright` defines."""
    bright: NonNegativePerBand | None = None
    """Five pixels over this intensity within 3×3 are a point target. Left out, it is the sample's 98th percentile."""

    def resolved(self, survey: Survey) -> Self:
        bright = self.bright and for_each_band("bright", self.bright, survey.bands)
        return super().resolved(survey).model_copy(update={"bright": bright})

    @property
    def wants_sample(self) -> bool:
        return super().wants_sample or not self.bright

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        fitted = self if self.floor else super().fit_to_sample(windows)
        bands = np.concatenate(
            [intensity_of(each, self.domain or "intensity").reshape(len(each), -1) for each in windows], 1
        )
        valid = (band[np.isfinite(band)] for band in bands)
        found = tuple(
            max(float(np.quantile(each, _BRIGHT_SHARE)), 0) if each.size else float(BRIGHTEST) for each in valid
        )
        return fitted.model_copy(update={"bright": self.bright or found})

    @property
    def reach(self) -> int:
        return max(self.window // 2, 2)

    def filtered(self, intensity: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        looks = self.looks_of(band)
        settings = sigma_range(looks, self.share), 1 / looks, square_offsets(3), square_offsets(self.window)
        estimate = run_kernel(_lee_sigma, intensity, wanted, self.window, *settings)
        if not self.keep_targets or not self.bright:
            return estimate
        is_bright = intensity.with_pixels(
            intensity.pixels > self.bright[band] + (self.floor[band] if self.floor else 0)
        )
        counts = window_sum(is_bright, 1, wanted.grown(1).clipped(intensity.scene))
        centres = counts.with_pixels((counts.pixels >= _BRIGHT_NEIGHBOURS) & is_bright.part(counts.box))
        return np.where(
            (window_sum(centres, 1, wanted).pixels > 0) & is_bright.part(wanted), intensity.part(wanted), estimate
        )


@cache
def sigma_range(looks: float, share: float) -> SigmaRange:
    """Compute the range that holds a share of the speckle, which the paper tabulates only up to four looks.

    It uses that a moment of a gamma law is the mass of one of a higher order.
    """

    def ends(under: float) -> np.ndarray:
        return gammaincinv(looks, np.array([under, under + share]))

    def mass(order: int, under: float) -> float:
        return float(np.diff(gammainc(looks + order, ends(under)))[0])

    under = brentq(lambda each: mass(1, each) - share, 0, 1 - share - 1e-12)
    low, high = (ends(under) / looks).tolist()
    return SigmaRange(low, high, (looks + 1) / looks * mass(2, under) / share - 1)


@inlined
def _least_squares(centre: Lanes, mean: Lanes, variance: Lanes, noise: float) -> Lanes:
    """Return the linear estimate of least squared error, from a region's mean and variance."""
    signal = maximum(variance - mean * mean * noise, 0.0) / (1 + noise)
    return mean + signal / maximum(variance, TINY) * (centre - mean)


@kernel
def _lee_sigma(
    plane: Pixels, radius: int, within: SigmaRange, noise: float, near: np.ndarray, window: np.ndarray, out: Pixels
) -> None:
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            y, x = row + radius, column + radius
            centre = load(plane, y, x)
            _, offset, variance = region_moments(plane, y, x, near, 0, near.shape[1])
            prior = _least_squares(centre, centre + offset, variance, noise)
            count = gaps = squares = splat(0.0)
            for k in range(window.shape[1]):
                value = load(plane, y + item(window, 0, k), x + item(window, 1, k))
                is_in = (value >= prior * within.low) & (value <= prior * within.high)
                gap = where(is_in, value - prior, 0.0)
                count, gaps, squares = count + where(is_in, 1.0, 0.0), gaps + gap, squares + gap * gap
            offset = gaps / maximum(count, 1.0)
            variance = (squares - gaps * offset) / maximum(count - 1, 1.0)
            store(out, row, column, _least_squares(centre, prior + offset, variance, within.variance))
