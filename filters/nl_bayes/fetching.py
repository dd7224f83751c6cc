"""Prefetching of pixels into the cache. Groups jump about, so the processor cannot foresee them itself."""

import numpy as np

from stillscene.filters.nl_bayes.masking import CELL
from stillscene.filters.nl_bayes.planes import Planes
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.lanes import WIDTH
from stillscene.filters.simd.memory import prefetch


@inlined
def fetch_part_of_cell(planes: Planes, cell: np.ndarray, margin: int, part: int) -> None:
    """Prefetch one of the ``CELL`` equal parts into which the rows of a cell and its ``margin`` are divided."""
    top, left, height = cell[0] - margin, cell[1] - margin, CELL + 2 * margin
    for band in range(len(planes.noisy)):
        for y in range(top + part * height // CELL, top + (part + 1) * height // CELL):
            for x in range(left, left + height + WIDTH, WIDTH):
                prefetch(planes.guide[band], y, x)
                prefetch(planes.noisy[band], y, x)
                prefetch(planes.noise[band], y, x)
                prefetch(planes.patch_weights[band], y, x)


@inlined
def fetch_sums(planes: Planes, at: int, side: tuple[int, ...]) -> None:
    """Prefetch the first band's sums for the patch that starts ``at``, so that they arrive during its estimate."""
    prefetch(planes.patch_weights[0], 0, at)
    for py in range(len(side)):
        prefetch(planes.noise[0], py, at + len(side) // 2)
