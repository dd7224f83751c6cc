"""The mean and variance of a region around each pixel, leaving out missing pixels.

A region is a (2, n) array of dy and dx. A kernel reads a plane whose pixel (y + radius, x + radius) is the result's
pixel (y, x).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.lanes import WIDTH, Lanes, fma, maximum, splat, where
from stillscene.filters.simd.memory import item, load

TINY = 1e-37


def square_offsets(side: int) -> np.ndarray:
    """Return the (2, side²) offsets dy and dx of a square window around its centre."""
    return np.ascontiguousarray(np.indices((side, side)).reshape(2, -1) - side // 2)


def run_kernel(kernel: Callable[..., None], band: Block, wanted: Box, window: int, *settings: Any) -> Pixels:
    """Run ``kernel(plane, radius, *settings, out)`` on one band, and return the (1, y, x) result in ``wanted``.

    The rows of ``out`` are padded, so the kernel may write whole vectors.
    """
    height, width = wanted.shape
    out = np.empty((height, -(-width // WIDTH) * WIDTH), np.float32)
    kernel(band.mirrored(wanted.grown(window // 2), slack=WIDTH)[0], window // 2, *settings, out)
    return out[None, :, :width]


@inlined
def region_mean(plane: Pixels, y: int, x: int, region: np.ndarray, first: int, last: int) -> tuple[Lanes, Lanes]:
    """Return the count of valid pixels at the offsets ``region[:, first:last]``, and their mean minus the centre pixel.

    Working relative to the centre keeps the mean precise, whatever the scene's offset.
    """
    centre, count, total = load(plane, y, x), splat(0.0), splat(0.0)
    for k in range(first, last):
        gap = load(plane, y + item(region, 0, k), x + item(region, 1, k)) - centre
        valid = abs(gap) < np.inf
        count, total = count + where(valid, 1.0, 0.0), total + where(valid, gap, 0.0)
    return count, total / maximum(count, 1.0)


@inlined
def region_moments(
    plane: Pixels, y: int, x: int, region: np.ndarray, first: int, last: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Return a region's count of valid pixels, their mean minus the centre pixel, and their sample variance."""
    count, mean_offset = region_mean(plane, y, x, region, first, last)
    centre, squares = load(plane, y, x), splat(0.0)
    for k in range(first, last):
        gap = load(plane, y + item(region, 0, k), x + item(region, 1, k)) - centre - mean_offset
        squares = where(abs(gap) < np.inf, fma(gap, gap, squares), squares)
    return count, mean_offset, squares / maximum(count - 1, 1.0)


@inlined
def mean_and_variation(plane: Pixels, y: int, x: int, window: np.ndarray) -> tuple[Lanes, Lanes]:
    """Return the window's mean, and its squared coefficient of variation: the Ci² of the speckle literature."""
    _, mean_offset, variance = region_moments(plane, y, x, window, 0, window.shape[1])
    mean = load(plane, y, x) + mean_offset
    return mean, variance / maximum(mean * mean, TINY)
