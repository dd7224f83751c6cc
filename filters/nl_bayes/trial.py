"""A trial of a blind estimate on the sample: what the filter removes must be like the noise that it assumed."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter

_SIDE = 8  # of the windows in which the result's detail is measured
_MOST_SAMPLES = 100_000
_FEWEST = 400  # pixels that a judgement needs


def windows_for(sample: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return a part of the sample's (band, y, x) windows that is quick to filter: the middles of a few."""
    sample = sample[:9]
    side = max(int((_MOST_SAMPLES / len(sample[0]) / len(sample)) ** 0.5), 48)
    middles = [each[:, max(each.shape[1] - side, 0) // 2 :, max(each.shape[2] - side, 0) // 2 :] for each in sample]
    return [np.ascontiguousarray(each[:, :side, :side]) for each in middles]


def overstatement(removed: Sequence[np.ndarray], kept: Sequence[np.ndarray], lag_one: float) -> float:
    """Return the factor, at most one, by which one band's variance should be lowered.

    ``removed`` and ``kept`` are (y, x) windows in units of the assumed noise, and ``lag_one`` its correlation across.
    """
    noise = np.concatenate([each[:, :-1].ravel() for each in removed]).astype(float)
    beside = np.concatenate([each[:, 1:].ravel() for each in removed]).astype(float)
    detail = np.concatenate([_local_variance(each)[:, :-1].ravel() for each in kept])
    is_valid = np.isfinite(noise + beside + detail) & (noise != 0)
    if is_valid.sum() < _FEWEST:
        return 1.0
    factor = 1.0
    # Where the result is flat the filter took all it could, which is less of noise that is strongly correlated.
    expected = np.interp(lag_one, (0.55, 0.85), (0.85, 0.3))
    is_flat = is_valid & (detail < 0.1)
    if is_flat.sum() >= _FEWEST:
        taken = np.mean(noise[is_flat] ** 2) / expected
        factor = taken if taken < 0.82 else 1.0
    # Detail is more alike between neighbours than the noise is.
    if np.mean((noise * beside)[is_valid]) > (lag_one + 0.15) * np.mean(noise[is_valid] ** 2):
        factor = min(factor, 0.6)
    return float(factor)


def caution(removed: Sequence[Sequence[np.ndarray]]) -> float:
    """Return the factor, at most one, for the variance of a scene whose texture hides most of its noise.

    The filter can take little of such noise, so a lower estimate costs next to nothing, and a higher one costs detail.
    """
    values = np.concatenate([each.ravel() for band in removed for each in band]).astype(float)
    values = values[np.isfinite(values) & (values != 0)]
    return float(np.interp(np.mean(values**2), (0.42, 0.52), (0.75, 1))) if values.size >= _FEWEST else 1.0


def _local_variance(plane: np.ndarray) -> np.ndarray:
    """Return the variance around each pixel, or NaN near a missing one."""
    missing = np.isnan(plane)
    plane = np.where(missing, 0, plane).astype(float)
    variance = uniform_filter(np.square(plane - uniform_filter(plane, _SIDE)), _SIDE)
    return np.where(uniform_filter(missing * 1.0, 2 * _SIDE) > 1e-9, np.nan, variance)
