"""Blind estimates of speckle. They are made on the cube root of intensity, which is nearly Gaussian."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.special import gammaln

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Domain
from stillscene.filters.noise.patch_spectra import patch_spectra
from stillscene.filters.noise.repeats import with_repeats, without_repeats
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.spectrum import variance_and_correlation
from stillscene.filters.speckle.radiometry import intensity_of

FEWEST_LOOKS, MOST_LOOKS = 0.3, 10_000


def power_moments(looks: float, power: float) -> tuple[float, float]:
    """Return the mean and the variance of a power of speckle of mean one."""
    mean, mean_square = (math.exp(gammaln(looks + each) - gammaln(looks)) / looks**each for each in (power, 2 * power))
    return mean, mean_square - mean**2


def cube_root_moments(looks: float) -> tuple[float, float]:
    return power_moments(looks, 1 / 3)


def cube_root_correlation(looks: float, of_intensity: float) -> float:
    """Return the correlation of the cube roots of two speckled pixels, given that of their intensities.

    It is the Laguerre series of Kibble's bivariate gamma law.
    """
    n = np.arange(1, 60)
    shares = np.cumprod((n - 4 / 3) ** 2 / (n * (n + looks - 1)))
    return float(np.sum(shares * np.float64(of_intensity) ** n) / shares.sum())


def speckle_noise(windows: Sequence[np.ndarray], domain: Domain) -> tuple[float, Correlation]:
    """Estimate the equivalent number of looks and the correlation of intensity, from (y, x) windows of one band."""
    intensities = [intensity_of(window, domain) for window in windows]
    distinct, repeated = without_repeats(intensities)
    if any(repeated):
        with suppress(InputError):  # too few pixels are left
            looks, correlation = _fitted(distinct)
            return looks, with_repeats(correlation, repeated)
    return _fitted(intensities)


@cache
def _looks_by_variation() -> tuple[list[float], np.ndarray]:
    """Tabulate the relative variance of the cube root of speckle, rising, against the looks."""
    candidates = np.geomspace(MOST_LOOKS, FEWEST_LOOKS, 300)
    return [spread / mean**2 for mean, spread in map(cube_root_moments, candidates)], candidates


def _fitted(intensities: Sequence[np.ndarray]) -> tuple[float, Correlation]:
    variance, correlation = variance_and_correlation(patch_spectra(list(map(np.cbrt, intensities)), relative=True))
    looks = float(np.interp(variance, *_looks_by_variation()))
    if correlation == WHITE:
        return looks, WHITE
    steps = np.linspace(0, 0.9, 19)
    down, across = np.interp(correlation, [cube_root_correlation(looks, step) for step in steps], steps)
    return looks, (float(down), float(across))
