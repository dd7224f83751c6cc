"""Lee's edge detector: which half of the window lies on the centre's side of an edge."""

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.local.statistics import region_mean, square_offsets
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.lanes import Lanes, splat, where

# Each half of a window, by the direction in which it lies from the centre. Half k + 4 is opposite half k.
SIDES = (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)


def sub_windows(window: int) -> np.ndarray:
    """Return the (2, n) offsets of nine squares that span the window: those towards ``SIDES``, then the middle one."""
    side = max(-(-window // 3) | 1, 3)
    return np.hstack(
        [square_offsets(side) + np.reshape(place, (2, 1)) * (window - side) // 2 for place in (*SIDES, (0, 0))]
    )


def half_window(window: int, side: tuple[int, int]) -> np.ndarray:
    """Return the (2, n) offsets of the window's half towards ``side``, including the line through the centre."""
    return square_offsets(window)[:, np.dot(side, square_offsets(window)) >= 0]


@inlined
def centre_side(plane: Pixels, y: int, x: int, squares: np.ndarray) -> Lanes:
    """Return the index in ``SIDES`` of the half-window on the centre's side of the strongest edge.

    Of the two squares across that edge, the centre belongs with the one whose mean is closer to the middle square's.
    """
    size = squares.shape[1] // 9
    middle = region_mean(plane, y, x, squares, 8 * size, 9 * size)[1]
    means = (
        _mean(plane, y, x, squares, 0, middle), _mean(plane, y, x, squares, 1, middle),
        _mean(plane, y, x, squares, 2, middle), _mean(plane, y, x, squares, 3, middle),
        _mean(plane, y, x, squares, 4, middle), _mean(plane, y, x, squares, 5, middle),
        _mean(plane, y, x, squares, 6, middle), _mean(plane, y, x, squares, 7, middle),
    )  # fmt: skip
    strongest, side = splat(-1.0), splat(0)
    for k in range(4):
        gradient = abs(
            means[(k + 7) % 8] + means[k] + means[k + 1] - (means[k + 3] + means[k + 4] + means[(k + 5) % 8])
        )
        nearer = where(abs(means[k] - middle) <= abs(means[k + 4] - middle), splat(k), splat(k + 4))
        side, strongest = where(gradient > strongest, nearer, side), where(gradient > strongest, gradient, strongest)
    return side


@inlined
def _mean(plane: Pixels, y: int, x: int, squares: np.ndarray, index: int, if_empty: Lanes) -> Lanes:
    size = squares.shape[1] // 9
    count, mean_offset = region_mean(plane, y, x, squares, index * size, (index + 1) * size)
    return where(count > 0, mean_offset, if_empty)
