"""Follow a line of nearly constant grey level from a node, in steps around a circle."""

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.memory import item


def circle(radius: int, stride: int) -> np.ndarray:
    """Return a circle's pixels in order of angle, as flat offsets in an array of ``stride`` columns.

    The (1, 3n) result repeats them three times, so that a range of angles never wraps around.
    """
    dy, dx = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    on_it = np.hypot(dy, dx).round() == radius
    dy, dx = dy[on_it], dx[on_it]
    return np.tile((dy * stride + dx)[np.arctan2(dy, dx).argsort()], (1, 3))


@inlined
def isoline_mean(image: Pixels, ring: np.ndarray, y: int, x: int, level: float, beta: np.float32, length: int) -> float:
    """Return the mean along the isoline from the node at (y, x), whose value is ``level``.

    Each of up to ``length`` steps takes the pixel ahead on ``ring`` that is closest to the mean so far. The line ends
    where none has a relative difference under ``beta``.
    """
    count = ring.shape[1] // 3
    at, total, mean, first, last = y * image.shape[1] + x, level, level, count, 2 * count - 1
    for steps in range(1, length + 1):
        best, heading = beta * mean, -1
        for k in range(first, last + 1):
            gap = abs(item(image, 0, at + item(ring, 0, k)) - mean)
            heading, best = (k, gap) if gap < best else (heading, best)
        if heading < 0:
            break
        at += item(ring, 0, heading)
        total += item(image, 0, at)
        mean = total / np.float32(steps + 1)
        heading += count if heading < count else -count if heading >= 2 * count else 0
        first, last = heading - count // 4, heading + count // 4  # the half-circle ahead
    return mean
