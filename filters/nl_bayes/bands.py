"""Band decorrelation. It is orthonormal, so the noise stays white; patches are matched on the first component."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.fft import dct

from stillscene.filters.core.geometry import Pixels

LARGEST_VALUE = 1e12  # in sigmas; keeps sums of squares finite beside an undeclared fill value such as -3.4e38


@cache
def cosine_axes(bands: int) -> Pixels:
    """Return the orthonormal cosine transform across the bands as rows, of which the first is their mean."""
    return dct(np.eye(bands, dtype=np.float32), axis=0, norm="ortho")


def principal_axes(windows: Sequence[Pixels]) -> Pixels:
    """Return the bands' principal axes as rows, strongest first, from (band, y, x) windows with unit noise.

    They are fitted to differences between nearby pixels, because patches hold local detail and not overall brightness.
    """
    bands = len(windows[0])
    steps = []
    for window in windows:
        steps += [window[:, 2:] - window[:, :-2], window[..., 2:] - window[..., :-2]]
    details = np.concatenate([each.reshape(bands, -1) for each in steps], axis=1, dtype=float)
    details = details[:, (abs(details) < LARGEST_VALUE).all(axis=0)]
    if not details.any():
        return cosine_axes(bands)
    axes = np.linalg.eigh(np.einsum("ik,jk->ij", details, details))[1].T[::-1]
    return axes.round(6).astype(np.float32)


def is_orthonormal(weights: Sequence[float], bands: int, rows: int) -> bool:
    """Tell whether ``weights`` are ``rows`` orthonormal vectors, one after the other, of a value for each band."""
    matrix = np.resize(weights, (rows, bands))
    return 0 < len(weights) == rows * bands and np.allclose(matrix @ matrix.T, np.eye(rows), atol=1e-3)


def mix_bands(weights: Pixels, bands: Pixels) -> Pixels:
    """Return ``weights @ bands`` for (band, y, x) pixels, summed in a fixed order, which BLAS does not promise."""
    if weights.shape == (1, 1):
        return bands
    out = np.zeros((len(weights), *bands.shape[1:]), np.float32)
    for target, row in zip(out, weights, strict=True):
        for weight, band in zip(row, bands, strict=True):
            target += weight * band
    return out
