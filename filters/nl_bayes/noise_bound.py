"""A local bound on the noise that may be subtracted from a pixel.

Noise gives every small window some curvature, so the flattest 5×5 window around a pixel bounds the noise in it. The
bound has no effect on noisy data, whatever the texture. It is zero on saturated cloud, constant fill and linear ramps,
which therefore stay unchanged however far sigma is overstated.
"""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, maximum, minimum, where
from stillscene.filters.simd.memory import load, store

REACH = 4
_BOUND_FACTOR = 2.0  # times the window's largest second difference, which in white noise is about 6 sigma


def remove_noise(band: Block, wanted: Box, noise: Pixels, a: float, b: float) -> None:
    """Replace the estimated (y, x) ``noise`` in ``wanted`` by ``band`` minus that noise.

    The noise is clipped to the local bound, and fades out where the bound's square is under the variance a + b·signal.
    """
    (bound,), (height, width) = band.mirrored(wanted.grown(REACH), slack=WIDTH), wanted.shape
    _bound_in_place(bound, height, width)
    noisy = np.require(band.part(wanted)[0], requirements=("C", "W"))  # one layout, so one compilation
    _subtract(noisy, noise, bound, np.float32(min(a, 3e38)), np.float32(b))


@kernel
def _subtract(noisy: Pixels, noise: Pixels, bounds: Pixels, a: np.float32, b: np.float32) -> None:
    """Replace ``noise`` by ``noisy`` minus as much of that noise as the ``bounds`` allow."""
    for y in range(len(noise)):
        for x in range(noise.shape[1]):
            variance = a + b * noisy[y, x]
            # Below one photon count, even noisy pixels come in runs of equal values, so no bound applies.
            bound = np.float32(np.inf) if variance < b * b else bounds[y, x]
            fade = bound * bound / variance if bound * bound < variance else np.float32(1)
            noise[y, x] = noisy[y, x] - min(max(noise[y, x] * fade, -bound), bound)


@kernel
def _bound_in_place(plane: Pixels, height: int, width: int) -> None:
    """Replace ``plane`` by the bound. Each result goes to its window's top-left pixel, which no later window reads."""
    for y in range(height + 6):
        for x in range(0, width + 6, WIDTH):
            twice = 2 * load(plane, y + 1, x + 1)
            across = load(plane, y + 1, x) + load(plane, y + 1, x + 2) - twice
            down = load(plane, y, x + 1) + load(plane, y + 2, x + 1) - twice
            twist = (load(plane, y, x) - load(plane, y, x + 2)) - (load(plane, y + 2, x) - load(plane, y + 2, x + 2))
            complete = abs(across) + abs(down) + abs(twist) < np.inf
            curvature = maximum(maximum(abs(across), abs(down)), abs(twist))
            store(plane, y, x, where(complete, _BOUND_FACTOR * curvature, np.inf))
    _extreme_in_place(plane, height + 4, width + 4, 3, True)
    _extreme_in_place(plane, height, width, 5, False)


@inlined
def _extreme_in_place(plane: Pixels, height: int, width: int, side: int, largest: bool) -> None:
    """Apply a maximum or minimum filter of ``side`` pixels, storing each result at its window's top-left pixel."""
    for y in range(height):
        for down, length in (1, width + side - 1), (0, width):
            for x in range(0, length, WIDTH):
                best = load(plane, y, x)
                for k in range(1, side):
                    value = load(plane, y + k * down, x + k * (1 - down))
                    best = maximum(best, value) if largest else minimum(best, value)
                store(plane, y, x, best)
