"""Blind estimates of speckle. They are made on the cube root of intensity, which is nearly Gaussian."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from stillscene.filters.core.meaning import Domain
from stillscene.filters.noise.patch_spectra import patch_spectra
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.spectrum import variance_and_correlation
from stillscene.filters.radar.radiometry import intensity_of

FEWEST_LOOKS, MOST_LOOKS = 0.3, 10_000


def cube_root_moments(looks: float) -> tuple[float, float]:
    """The mean and variance of the cube root of speckle of mean one."""
    mean, mean_square = (math.exp(gammaln(looks + power) - gammaln(looks)) / looks**power for power in (1 / 3, 2 / 3))
    return mean, mean_square - mean**2


def cube_root_correlation(looks: float, of_intensity: float) -> float:
    """By the Laguerre series of Kibble's bivariate gamma law."""
    n = np.arange(1, 60)
    shares = np.cumprod((n - 4 / 3) ** 2 / (n * (n + looks - 1)))
    return float(np.sum(shares * np.float64(of_intensity) ** n) / shares.sum())


def speckle_noise(windows: Sequence[np.ndarray], domain: Domain) -> tuple[float, Correlation]:
    """The equivalent number of looks, and the correlation of intensity."""
    variance, correlation = variance_and_correlation(
        patch_spectra([np.cbrt(intensity_of(window, domain)) for window in windows], relative=True)
    )
    candidates = np.geomspace(MOST_LOOKS, FEWEST_LOOKS, 300)
    variations = [spread / mean**2 for mean, spread in map(cube_root_moments, candidates)]
    looks = float(np.interp(variance, variations, candidates))
    if correlation == WHITE:
        return looks, WHITE
    steps = np.linspace(0, 0.9, 19)
    down, across = np.interp(correlation, [cube_root_correlation(looks, step) for step in steps], steps)
    return looks, (float(down), float(across))
