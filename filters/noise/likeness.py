"""Ways in which the spectra of quiet patches can be unlike noise. Each measure is zero for noise alone."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.noise.patch_spectra import SIDE
from stillscene.filters.noise.texture_fit import MEASURED

_PASSBAND = MEASURED & (np.maximum.outer(np.arange(SIDE), np.arange(SIDE)) <= 3)


def unevenness(power: np.ndarray, frequencies: np.ndarray) -> float:
    """Gives how far the harmonic mean of the patches' energies falls below what even Gaussian noise would give."""
    coefficients = np.maximum(power[:, frequencies], 1e-300)
    energy, freedom = (coefficients / coefficients.mean(axis=0)).mean(axis=1), int(frequencies.sum())
    return max(1 - freedom / (freedom - 2) / float(np.mean(1 / energy)), 0.0)


class Passband(NamedTuple):
    """The low frequencies, which hold nearly all of noise that was blurred or enlarged."""

    unevenness: float
    redness: float  # the logarithm of the lowest frequencies' power over the next lowest's
    twist: float  # resampling acts on each axis in turn, so it leaves a separable spectrum; texture's is round
    misfit: float  # from the spectrum that the noise's correlation implies

    @classmethod
    def of(cls, power: np.ndarray, modelled: np.ndarray) -> "Passband":
        mean = power.mean(axis=0)
        twists = np.diff(np.diff(np.log(mean[:6, :6].reshape(3, 2, 3, 2).mean(axis=(1, 3))), axis=0), axis=1)
        return cls(
            unevenness(power, _PASSBAND),
            max(np.log(mean[:2, :2].sum() / 3 / np.mean([mean[:2, 2], mean[2, :2]])), 0),
            abs(twists[0, 1] + twists[1, 0]) / 2,
            abs(np.log(np.mean(mean[_PASSBAND] / modelled[_PASSBAND]))),
        )
