"""Calibration of ``h``, the bandwidth of the weights, on simulated patches of pure noise."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter

from stillscene.filters.noise.simulation import Correlation, gaussian_field, speckle_field

_SHAPE = 320, 320
_OFFSETS = (0, 97), (89, 0), (61, 53), (131, 17), (29, 149), (113, 127)


@lru_cache(maxsize=256)
def calibrated_h(looks: float | None, correlation: Correlation, patch: int, quantile: float) -> float:
    """Return the ``quantile`` of the dissimilarity between two patches of pure noise, minus its mean.

    The noise is speckle of ``looks`` or, if that is None, Gaussian with unit variance.
    """
    field = _field(looks, correlation)
    sums = []
    for offset in _OFFSETS:
        other = np.roll(field, offset, (0, 1))
        data = (field - other) ** 2 if looks is None else np.log(field / other + other / field)
        sums.append(uniform_filter(data, patch, mode="wrap") * patch**2)
    return float(np.quantile(sums, quantile) - np.mean(sums))


@lru_cache(maxsize=4)
def _field(looks: float | None, correlation: Correlation) -> np.ndarray:
    """Simulate unit Gaussian noise, or the amplitude of speckle, with a fixed seed."""
    random = np.random.default_rng(0)
    if looks is None:
        field = gaussian_field(_SHAPE, correlation, random)
        return field / field.std()
    return np.sqrt(speckle_field(_SHAPE, looks, correlation, random))
