"""The variance and correlation of the noise in flat blocks.

Texture lives at low frequencies. Noise that was blurred or resampled has a separable spectrum, so the frequencies
that are high on either axis fix all of it, and texture need not be told from noise where they mix.
"""

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz

from stillscene.filters.noise.patch_spectra import SIDE, PatchSpectra
from stillscene.filters.noise.simulation import WHITE, Correlation

_LAGS = 4
_BASIS = dct(np.eye(SIDE), axis=0, norm="ortho")
# The power at each frequency that unit covariance at one lag gives.
_POWER_BY_LAG = np.stack([np.diag(_BASIS @ toeplitz(np.eye(SIDE)[lag]) @ _BASIS.T) for lag in range(_LAGS)], axis=1)
_HIGHEST = np.add.outer(np.arange(SIDE), np.arange(SIDE)) >= 10
_TINY = 1e-40


def white_variance(blocks: PatchSpectra) -> float:
    return max(float(blocks.flattest().power[:, _HIGHEST].mean()), _TINY)


def variance_and_correlation(blocks: PatchSpectra) -> tuple[float, Correlation]:
    """Noise counts as white unless its correlation is beyond doubt."""
    variance, correlation = _separable_fit(blocks, 6)
    if max(map(abs, correlation)) < 0.02 + 1 / len(blocks.flattest().level) ** 0.5:
        return white_variance(blocks), WHITE
    # The stronger the correlation, the less noise is left at high frequencies to measure it by.
    for low, beyond in (5, 0.15), (4, 0.25), (3, 0.35), (2, 0.55):
        if max(correlation) > beyond:
            variance, correlation = _separable_fit(blocks, low)
    return variance, correlation


def has_noise_floor(blocks: PatchSpectra) -> bool:
    """Noise is the same everywhere, so many blocks are about as flat as the flattest. Where they are not, even
    those hold texture, which would pass for correlated noise.
    """
    middle = blocks.power[:, :5, :5].sum(axis=(1, 2)) - blocks.power[:, :2, :2].sum(axis=(1, 2))
    middle, count = middle[blocks.around.argsort(kind="stable")], len(middle)
    return count > 600 and np.median(middle[count // 20 : count // 5]) < 1.6 * np.median(
        middle[: max(count // 100, 60)]
    )


def _separable_fit(blocks: PatchSpectra, low: int) -> tuple[float, Correlation]:
    """The power at frequencies under ``low`` on both axes is inferred from the two bands just above."""
    power = blocks.flattest(min(low, 4)).power.mean(axis=0) + _TINY
    band = slice(low, low + 2)
    power[:low, :low] = np.outer(power[:low, band].sum(axis=1), power[band, :low].sum(axis=0)) / power[band, band].sum()
    down, across = (np.linalg.lstsq(_POWER_BY_LAG, power.mean(axis=axis))[0] for axis in (1, 0))
    down, across = np.clip([down[1] / down[0], across[1] / across[0]], -0.5, 0.9).tolist()
    return float(power.mean()), (down, across)
