"""The lattice: nodes at the corners and centres of squares, each square cut into four triangles.

Nodes are kept at their pixels in an array over the frame, whose first pixel is a corner.
"""

import math

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.memory import item, store


def squares_over(box: Box, step: int) -> Box:
    """The pixels of the whole squares that cover ``box``. The scene's first pixel is a corner."""
    top, left = (edge // step * step for edge in box[:2])
    return Box(top, left, *(-(-(edge - 1) // step) * step + 1 for edge in box[2:]))


def node_count(height: int, width: int, base: int) -> int:
    down, across = (length // (base - 1) for length in squares_over(Box(0, 0, height, width), base - 1).shape)
    return (down + 1) * (across + 1) + down * across


def basis_functions(step: int) -> Pixels:
    """A node's share in the pixels around it, up to ``step − 1`` away: for a corner, then a centre."""
    dy, dx = abs(np.mgrid[1 - step : step, 1 - step : step])
    return np.stack([step - dy - dx, step - 2 * np.maximum(dy, dx)]).clip(0).astype(np.float32) / np.float32(step)


@kernel
def interpolate(nodes: Pixels, data: Pixels, basis: Pixels, box: Box, image: Pixels) -> None:
    """The image model in ``box``; NaN where the data is."""
    last = basis.shape[1] // 2
    step, corner, centre = last + 1, basis[0], basis[1]
    for y in range(box.top, box.bottom):
        v = y % step
        for left in range(box.left // step * step, box.right, step):
            top, middle = y - v, step // 2
            for u in range(step):
                value = item(corner, last + v, last + u) * item(nodes, top, left)
                value += item(centre, last + v - middle, last + u - middle) * item(nodes, top + middle, left + middle)
                if u:
                    value += item(corner, last + v, u - 1) * item(nodes, top, left + step)
                if v:
                    value += item(corner, v - 1, last + u) * item(nodes, top + step, left)
                if u and v:
                    value += item(corner, v - 1, u - 1) * item(nodes, top + step, left + step)
                store(image, y, left + u, np.nan if math.isnan(item(data, y, left + u)) else value)


@inlined
def likelihood_derivatives(
    data: Pixels, image: Pixels, node_basis: Pixels, y: int, x: int, level: float
) -> tuple[np.float32, np.float32]:
    """Of Σ log i + x/i, by the node at (y, x), times its ``level`` squared to stay within float32.

    The second is a bound that, unlike the paper's, is never negative.
    """
    last, slope, curvature = len(node_basis) // 2, np.float32(0), np.float32(0)
    for dy in range(-last, last + 1):
        for dx in range(-last, last + 1):
            share, model = item(node_basis, last + dy, last + dx), item(image, y + dy, x + dx)
            if share > 0 and model > 0:
                weight = share * min(level / model, np.float32(1e6)) ** 2
                slope += weight * (model - item(data, y + dy, x + dx))
                curvature += weight
    return slope, curvature
