"""Resampling of overviews whose size was rounded up.

A GeoTIFF's overview spans exactly the scene. If the scene's size is no multiple of 2^level, the overview's pixels are
therefore a little narrower than 2^level pixels.
"""

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels


def stretched(halved: Pixels, held: Box, wanted: Box, shape: tuple[int, int], level: int) -> Pixels:
    """Return the (band, y, x) pixels in ``wanted``, interpolated to where a reader takes an overview's pixels to be.

    ``halved`` holds means over squares of 2^level pixels in a scene of ``shape``. They move by under one pixel, so
    their box ``held`` needs one more row above ``wanted``, and one more column to its left.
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
