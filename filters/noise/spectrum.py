"""The variance and correlation of the noise in the spectra of flat patches.

Texture lives at low frequencies. Noise that was blurred or resampled has a separable spectrum, so the frequencies
that are high on either axis fix all of it, and texture need not be told from noise where they mix.
"""

import numpy as np
from scipy.linalg import toeplitz

from stillscene.filters.noise.patch_spectra import COSINES, SIDE, PatchSpectra
from stillscene.filters.noise.simulation import WHITE, Correlation

_LAGS = 4
# The power at each frequency that unit covariance at one lag gives.
_POWER_BY_LAG = np.stack([np.diag(COSINES @ toeplitz(np.eye(SIDE)[lag]) @ COSINES.T) for lag in range(_LAGS)], axis=1)
ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE))  # of each frequency: 0 for the mean, 14 for the finest
HIGHEST = ORDER >= 10
_TINY = 1e-40


def axis_power(lag_one: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the power of unit noise at each frequency of one axis, and its derivative by the lag-one correlation."""
    squares = np.arange(_LAGS) ** 2
    power = np.sum(_POWER_BY_LAG * lag_one**squares, axis=1)
    slope = np.sum(_POWER_BY_LAG * squares * lag_one ** np.maximum(squares - 1, 0), axis=1)
    return np.maximum(power, 2e-3), slope * (power > 2e-3)


def unit_spectrum(correlation: Correlation) -> np.ndarray:
    """Return the (v, u) power of noise with unit variance and this correlation."""
    return np.outer(*(axis_power(lag_one)[0] for lag_one in correlation))


def white_variance(flat: PatchSpectra) -> float:
    """Return the power at the highest frequencies of the flattest patches, which bounds that of white noise."""
    return max(float(flat.power[:, HIGHEST].mean()), _TINY)


def variance_and_correlation(spectra: PatchSpectra) -> tuple[float, Correlation]:
    """Measure the noise in the flattest patches. It counts as white unless its correlation is beyond doubt."""
    flat = spectra.flattest()
    variance, correlation = _separable_fit(flat, 6)
    if max(map(abs, correlation)) < 0.02 + 1 / len(flat.level) ** 0.5:
        return white_variance(flat), WHITE
    # The stronger the correlation, the less noise is left at high frequencies to measure it by.
    for low, beyond in (5, 0.15), (4, 0.25), (3, 0.35), (2, 0.55):
        if max(correlation) > beyond:
            variance, correlation = _separable_fit(flat if low >= 4 else spectra.flattest(low), low)
    return variance, correlation


def _separable_fit(flat: PatchSpectra, low: int) -> tuple[float, Correlation]:
    """Return the variance and correlation of a separable spectrum that is fitted to the patches.

    The power at frequencies under ``low`` on both axes is inferred from the next two frequencies.
    """
    power = flat.power.mean(axis=0) + _TINY
    band = slice(low, low + 2)
    power[:low, :low] = np.outer(power[:low, band].sum(axis=1), power[band, :low].sum(axis=0)) / power[band, band].sum()
    down, across = (np.linalg.lstsq(_POWER_BY_LAG, power.mean(axis=axis))[0] for axis in (1, 0))
    down, across = np.clip([down[1] / down[0], across[1] / across[0]], -0.5, 0.9).tolist()
    return float(power.mean()), (down, across)
