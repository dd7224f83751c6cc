"""Ways in which the spectra of quiet patches can be unlike noise. Each measure is zero for noise alone."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.noise.patch_spectra import AXIS_ORDER
from stillscene.filters.noise.texture_fit import MEASURED

_PASSBAND = MEASURED & (AXIS_ORDER <= 3)
# The weights of the measures in the two verdicts of ``Passband``, from the harm test in ``benchmarks/harm.py``.
_ENLARGED_START, _ENLARGED_UNEVENNESS, _ENLARGED_REDNESS, _ENLARGED_TWIST = 2.75, 12, 0.9, 6
_BLURRED_LIMIT, _BLURRED_UNEVENNESS, _BLURRED_TWIST, _BLURRED_MISFIT = 1.05, 8.6, 2.8, 16.4


def unevenness(power: np.ndarray, frequencies: np.ndarray) -> float:
    """Return how unequal the energies of (patch, v, u) spectra are at the masked ``frequencies``, from 0 to 1.

    It is the share by which their harmonic mean falls below that of Gaussian noise of one level.
    """
    coefficients = np.maximum(power[:, frequencies], 1e-300)
    energy, freedom = (coefficients / coefficients.mean(axis=0)).mean(axis=1), int(frequencies.sum())
    return max(1 - freedom / (freedom - 2) / float(np.mean(1 / energy)), 0.0)


class Passband(NamedTuple):
    """Signs of texture at the low frequencies, which hold nearly all of noise that was blurred or enlarged."""

    unevenness: float
    redness: float  # the logarithm of the lowest frequencies' power over the next lowest's
    twist: float  # resampling acts on each axis in turn, so it leaves a separable spectrum; texture's is round
    misfit: float  # from the spectrum that the noise's correlation implies

    @classmethod
    def of(cls, power: np.ndarray, modelled: np.ndarray) -> "Passband":
        """Measure (patch, v, u) spectra against the (v, u) spectrum that is ``modelled`` for their noise."""
        mean = power.mean(axis=0)
        twists = np.diff(np.diff(np.log(mean[:6, :6].reshape(3, 2, 3, 2).mean(axis=(1, 3))), axis=0), axis=1)
        redness = max(np.log(mean[:2, :2].sum() / 3 / np.mean([mean[:2, 2], mean[2, :2]])), 0)
        misfit = abs(np.log(np.mean(mean[_PASSBAND] / modelled[_PASSBAND])))
        return cls(unevenness(power, _PASSBAND), redness, abs(twists[0, 1] + twists[1, 0]) / 2, misfit)

    @property
    def share_if_enlarged(self) -> float:
        """The share of the deviation that is believed to be noise, in a scene that was enlarged."""
        share = _ENLARGED_START - _ENLARGED_UNEVENNESS * self.unevenness - _ENLARGED_REDNESS * self.redness
        return min(share - _ENLARGED_TWIST * self.twist, 1)

    @property
    def is_like_blurred_noise(self) -> bool:
        doubt = _BLURRED_UNEVENNESS * self.unevenness + _BLURRED_TWIST * self.twist + _BLURRED_MISFIT * self.misfit
        return doubt < _BLURRED_LIMIT
