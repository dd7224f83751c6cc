"""A small scene and parts of it, on which small kernels are compared with their definitions."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stillscene.filters.core.geometry import Block, Box

SCENE = Box(0, 0, 37, 53)
# The whole scene, a corner as wide as a vector, a part that touches no edge, and a single pixel.
PARTS = SCENE, Box(20, 37, 37, 53), Box(9, 11, 26, 44), Box(0, 30, 1, 31)


def block_around(pixels, wanted, reach):
    """Return a block that holds ``wanted``, its halo and no more."""
    return Block(pixels.copy(), SCENE, SCENE).cropped(wanted.grown(reach))


def squares(plane, radius):
    """Return the square around each pixel as (y, x, row, column), with the plane's edges mirrored."""
    return sliding_window_view(np.pad(plane.astype(float), radius, "symmetric"), (2 * radius + 1,) * 2)


def with_holes(pixels, random):
    """Knock out scattered pixels, a large area and a whole column."""
    pixels = np.where(random.random(pixels.shape) < 0.03, np.nan, pixels).astype(np.float32)
    pixels[..., 22:35, 3:18] = pixels[..., 47] = np.nan
    return pixels
