"""No more noise is taken from a pixel than its surroundings can hold.

Noise bends every small window, so the flattest 5×5 window around a pixel bounds the noise in it. The bound is idle
on noisy data, whatever the texture. It is zero on saturated cloud, constant fill and plain ramps, which therefore
come out untouched however far sigma is overstated.
"""

import numpy as np

from stillscene.filters.geometry import Block, Box, Pixels
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, maximum, minimum, splat, where
from stillscene.filters.simd.memory import load, store

REACH = 4
_ALLOWANCE = 2.0  # times the window's largest second difference, which in white noise is about 6 sigma


def noise_bound(block: Block, wanted: Box) -> Pixels:
    planes = block.mirrored(wanted.grown(REACH), slack=WIDTH)
    for plane in planes:
        _bound_in_place(plane, *wanted.shape)
    return planes[Box.of(wanted.shape).within(Box.of(planes.shape))]


def restrained(noise: Pixels, bound: Pixels, variance: float | Pixels) -> Pixels:
    """``noise`` within ``bound``, and fading out where the bound is far under what the model expects."""
    with np.errstate(over="ignore"):
        credence = np.minimum(np.square(bound / np.sqrt(np.maximum(variance, 1e-37), dtype=np.float32)), 1)
    return np.clip(noise * credence, -bound, bound)


@kernel
def _bound_in_place(plane: Pixels, height: int, width: int) -> None:
    """Each pass leaves a window's result at its first pixel, which no later window reads."""
    for y in range(height + 6):
        for x in range(0, width + 6, WIDTH):
            twice = 2 * load(plane, y + 1, x + 1)
            across = load(plane, y + 1, x) + load(plane, y + 1, x + 2) - twice
            down = load(plane, y, x + 1) + load(plane, y + 2, x + 1) - twice
            twist = (load(plane, y, x) - load(plane, y, x + 2)) - (load(plane, y + 2, x) - load(plane, y + 2, x + 2))
            complete = abs(across) + abs(down) + abs(twist) < np.inf
            store(
                plane, y, x, where(complete, _ALLOWANCE * maximum(maximum(abs(across), abs(down)), abs(twist)), np.inf)
            )
    _extreme_in_place(plane, height + 4, width + 4, 3, True)
    _extreme_in_place(plane, height, width, 5, False)


@inlined
def _extreme_in_place(plane: Pixels, height: int, width: int, side: int, largest: bool) -> None:
    for y in range(height):
        for x in range(0, width, WIDTH):
            best = splat(0.0 if largest else np.inf)
            for dy in range(side):
                for dx in range(side):
                    value = load(plane, y + dy, x + dx)
                    best = maximum(best, value) if largest else minimum(best, value)
            store(plane, y, x, best)
