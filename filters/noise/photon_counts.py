"""Bands that count a few photons a pixel. Their quietest patches are only their luckiest, and would mislead."""

from collections.abc import Sequence

import numpy as np

_MOST_PHOTONS = 6  # in the mean pixel
_FEWEST_PIXELS = 2000


def photon_gains(windows: Sequence[np.ndarray]) -> np.ndarray | None:
    """Return each band's value for one photon, or None unless every band of the (band, y, x) windows is a count."""
    gains = [_gain([window[band].astype(float) for window in windows[:9]]) for band in range(len(windows[0]))]
    return np.array(gains) if all(gains) else None


def _gain(planes: Sequence[np.ndarray]) -> float | None:
    """Return the value of one photon in a band's (y, x) planes, or None if they are not photon counts.

    A count is a multiple of one step, starts at zero, and has a variance of its mean at the finest scale.
    """
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    if values.size < _FEWEST_PIXELS or values.min() != 0 or not values.any():
        return None
    step = float(values[values > 0].min())
    counts = values / step
    if counts.mean() > _MOST_PHOTONS or not np.allclose(counts, counts.round(), atol=1e-3):
        return None
    twists = np.concatenate([np.diff(np.diff(plane, axis=0), axis=1).ravel() for plane in planes]) / step
    twists = twists[np.isfinite(twists)]
    return step if twists.size and 0.9 < np.mean(twists**2) / 4 / counts.mean() < 1.12 else None
