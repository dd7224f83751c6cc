"""The lattice: nodes at the corners and centres of squares, each square cut into four triangles.

A node's value is stored at its own pixel, in an image-sized array whose first pixel is a corner node.
"""

import math

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.memory import item, store


def squares_over(box: Box, step: int) -> Box:
    """Return the smallest box of whole lattice squares that covers ``box``. The scene's first pixel is a corner."""
    top, left = (edge // step * step for edge in box[:2])
    return Box(top, left, *(-(-(edge - 1) // step) * step + 1 for edge in box[2:]))


def node_count(height: int, width: int, base: int) -> int:
    down, across = (length // (base - 1) for length in squares_over(Box(0, 0, height, width), base - 1).shape)
    return (down + 1) * (across + 1) + down * across


def basis_functions(step: int) -> Pixels:
    """Return a node's interpolation weights in the pixels around it, shaped (2, 2·step − 1, 2·step − 1).

    The first plane is for a corner node, and the second for a centre node.
    """
    dy, dx = abs(np.mgrid[1 - step : step, 1 - step : step])
    return np.stack([step - dy - dx, step - 2 * np.maximum(dy, dx)]).clip(0).astype(np.float32) / np.float32(step)


@kernel
def interpolate(nodes: Pixels, data: Pixels, basis: Pixels, box: Box, image: Pixels) -> None:
    """Write the surface that ``nodes`` define to ``image``, over ``box``. It is NaN where ``data`` is NaN."""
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
    """Return the first and second derivatives of Σ log i + x/i with respect to the node at (y, x).

    x is ``data`` and i the model ``image``. Both results are multiplied by ``level``² to stay within float32. The
    second is an approximation that, unlike the paper's, is never negative.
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
