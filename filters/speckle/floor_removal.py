"""Subtract the noise floor from filtered intensity, leaving no pixel negative and dark areas their measured mean."""

from collections.abc import Callable

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import window_sum

_RADIUS = 10
REACH = 2 * _RADIUS
_TILE = 384  # bounds the memory
_LEAST = 1e-3  # of the floor: far under anything that can be measured, but finite in decibels
_DARK = 1.5  # in floors: a brighter pixel takes little part


def without_floor(measured: Block, estimate: Block, floor: Callable[[Box], Pixels], wanted: Box) -> Pixels:
    """Subtract ``floor`` from one band's ``estimate``, and return the (1, y, x) result over ``wanted``.

    Both blocks include the floor, and extend ``REACH`` around ``wanted``. Calm water is a small difference of large
    numbers, so a filter's slight bias, or clipping at zero, would move it by tens of percent. What the dark pixels of
    each window have gained or lost against the measured ones is therefore shared out among them again.
    """
    result = np.empty((1, *wanted.shape), np.float32)
    for tile in wanted.tiles(_TILE):
        result[tile.within(wanted)] = _in_tile(measured, estimate.cropped(tile.grown(REACH)), floor, tile)
    return result


def _in_tile(measured: Block, estimate: Block, floor: Callable[[Box], Pixels], wanted: Box) -> Pixels:
    level = floor(estimate.box)
    with np.errstate(over="ignore"):
        signal = np.clip(estimate.pixels / level - 1, _LEAST, 1e6)
        residual = np.clip(measured.part(estimate.box) / level - 1 - signal, -1e6, 1e6)
    weights = 1 / (1 + np.square(np.square(signal / _DARK)))
    shares = weights * signal  # most goes to where the shore has bled in, and none to a pixel with nothing to give
    sums = window_sum(estimate.with_pixels(np.nan_to_num(np.concatenate([weights * residual, shares]))), _RADIUS)
    rates = sums.with_pixels(np.clip(sums.pixels[:1] / (sums.pixels[1:] + 1), -1, 1))
    change = shares[wanted.within(estimate.box)] * window_sum(rates, _RADIUS, wanted).pixels / (REACH + 1) ** 2
    level = floor(wanted)
    return np.maximum(np.maximum(estimate.part(wanted) - level, level * _LEAST) + level * change, level * _LEAST)
