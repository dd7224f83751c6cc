"""A GeoTIFF's overview spans exactly the scene, so where halving leaves a rest, its pixels are a little narrower."""

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels


def stretched(halved: Pixels, held: Box, wanted: Box, shape: tuple[int, int], level: int) -> Pixels:
    """Moves the means over squares of 2^level pixels to where a reader takes an overview's pixels to be.

    That is by under one of them, so ``held``, the box of ``halved``, needs one more row above and column to the left.
    """
    for axis, length in enumerate(shape):
        side, count = 1 << level, -(-length >> level)
        numbers = np.arange(wanted[axis], wanted[axis + 2])
        own = np.take(halved, numbers - held[axis], axis + 1)
        if length % side:
            centres = (numbers * side + np.minimum((numbers + 1) * side, length)) / 2  # the last square is cut short
            share = (centres - (numbers + 0.5) * length / count) / (centres - (numbers - 0.5) * side) * (numbers > 0)
            share = np.expand_dims(share.astype(np.float32), 1 - axis)
            before = np.take(halved, np.maximum(numbers - 1, 0) - held[axis], axis + 1)
            with np.errstate(invalid="ignore", over="ignore"):
                mixed = own + share * (before - own)
            own = np.where(np.isnan(mixed), np.where(share > 0.5, before, own), mixed)
        halved = own
    return halved
