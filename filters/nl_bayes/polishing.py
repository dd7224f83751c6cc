"""One step of nonlinear diffusion on an estimate, which evens out the borders of its patches and sharpens its edges.

Shrinkage softens edges, and where few groups overlap, their patches show. Each pixel exchanges a share of its
difference from its neighbours, up to a limit, so the mean is kept and no pixel moves by a deviation of the noise.
"""

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.nl_bayes.roughness import ROUGH
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, Lanes, fma, maximum, minimum
from stillscene.filters.simd.memory import load, store

REACH = 2
# An offset, which stands for its four quarter turns; the limit, in deviations of the noise; and the share. These are
# least-squares fits on the scenes in ``benchmarks/tuning_scenes.py``.
EXCHANGES = (0, 1, 0.5, 0.135), (0, 2, 0.12, 0.13), (0, 2, 2.0, -0.028), (2, 2, 1.0, -0.026)


def polishing_strengths(classes: np.ndarray, strength: float, correlation: Correlation) -> Pixels:
    """Return the strength for each cell, from its roughness class.

    It is zero in rough cells and under strongly correlated noise, where polishing gains nothing.
    """
    strength *= float(np.interp(max(correlation), (0.2, 0.5), (1, 0)))
    return np.where(classes == ROUGH, np.float32(0), np.float32(strength))


@kernel
def polish(estimate: Pixels, noisy: Pixels, cells: np.ndarray, strengths: Pixels, box: Box, out: Pixels) -> None:
    """Set ``out``, within ``box``, to the noise that the polished estimate implies. Each cell has its own strength."""
    for cell in range(len(cells)):
        for y in range(max(cells[cell, 0], box.top), min(cells[cell, 2], box.bottom)):
            for x in range(max(cells[cell, 1], box.left), min(cells[cell, 3], box.right), WIDTH):
                value = load(estimate, y, x)
                if strengths[cell]:
                    near = _gained(estimate, y, x, EXCHANGES[0]) + _gained(estimate, y, x, EXCHANGES[1])
                    far = _gained(estimate, y, x, EXCHANGES[2]) + _gained(estimate, y, x, EXCHANGES[3])
                    value = fma(near + far, strengths[cell], value)
                store(out, y, x, load(noisy, y, x) - value)


@inlined
def _gained(estimate: Pixels, y: int, x: int, exchange: tuple[int, int, float, float]) -> Lanes:
    """Return what the pixels at (y, x) gain from their four neighbours in one of the ``EXCHANGES``."""
    dy, dx, limit, share = exchange
    own = load(estimate, y, x)
    first = _clip(load(estimate, y + dy, x + dx) - own, limit) + _clip(load(estimate, y - dy, x - dx) - own, limit)
    other = _clip(load(estimate, y + dx, x - dy) - own, limit) + _clip(load(estimate, y - dx, x + dy) - own, limit)
    return (first + other) * share


@inlined
def _clip(difference: Lanes, limit: float) -> Lanes:
    return minimum(maximum(difference, -limit), limit)
