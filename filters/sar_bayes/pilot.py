"""The first estimate of SAR-Bayes: one small pass of PPB, around which the speckle is made nearly Gaussian."""

import math

from scipy.special import polygamma

from stillscene.filters.core.geometry import Block
from stillscene.filters.likelihood.iteration import Pass, speckle_estimates
from stillscene.filters.likelihood.weighted_means import WindowSizes
from stillscene.filters.speckle.map import Speckle

WINDOWS = WindowSizes(search=3, patch=3)
REACH = WINDOWS.patch // 2 + WINDOWS.reach
_DEVIATIONS = 2.25  # of the dissimilarity of two patches of pure speckle, at about its 97th percentile


def pilot(intensity: Block, speckle: Speckle) -> Block:
    """Return the estimate over ``intensity.inner(REACH)``."""
    # The variance of log(A₁/A₂ + A₂/A₁) follows from the beta law, and its correlation is the square of the speckle's.
    variance = polygamma(1, speckle.looks) / 2 - polygamma(1, 2 * speckle.looks)
    pairs = math.prod(3 + 4 * lag_one**2 + 2 * lag_one**8 for lag_one in speckle.correlation)
    (estimate,) = speckle_estimates(intensity, [Pass(WINDOWS, h=_DEVIATIONS * math.sqrt(variance * pairs), t=1)])
    return estimate
