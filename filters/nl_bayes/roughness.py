"""How rough each cell is, so that a step can spend its effort where that gains most.

A cell is judged by all of its own noisy pixels and by no others, so it is judged alike in any chunk.
"""

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH, lane_numbers, minimum, splat, total, where
from stillscene.filters.simd.memory import load

# Roughness is the mean difference between pixels two apart, in deviations of the noise. Noise alone gives 1.13.
_ORDINARY_FROM, _ROUGH_FROM = 1.3, 2.4
SMOOTH, ORDINARY, ROUGH = range(3)
_LARGEST = 6.0  # one sharp edge must not make a cell rough
_ROW_STEP = 4


def roughness_classes(noisy: Pixels, excluded: Pixels, cells: np.ndarray, clear: Box) -> np.ndarray:
    """Return ``SMOOTH``, ``ORDINARY`` or ``ROUGH`` for each of the (cell, 4) boxes.

    The planes are (y, x), and no pixel in ``clear`` is excluded.
    """
    roughness = np.empty(len(cells), np.float32)
    _measure(noisy, excluded, cells, clear, roughness)
    return np.digitize(roughness, (_ORDINARY_FROM, _ROUGH_FROM))


@kernel
def _measure(noisy: Pixels, excluded: Pixels, cells: np.ndarray, clear: Box, roughness: np.ndarray) -> None:
    """Set each cell's ``roughness``. A cell without valid pixels counts as ordinary."""
    for cell in range(len(cells)):
        top, left, bottom, right = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
        is_clear = clear.top <= top and clear.left <= left and bottom <= clear.bottom and right <= clear.right
        sums = counts = holes = splat(0.0)
        for y in range(top, bottom - 2, _ROW_STEP):
            for x in range(left, right - 2, WIDTH):
                if not is_clear:
                    holes = load(excluded, y, x) + load(excluded, y, x + 2) + load(excluded, y + 2, x)
                is_used, here = (holes == 0) & (lane_numbers() < right - 2 - x), load(noisy, y, x)
                across, down = abs(load(noisy, y, x + 2) - here), abs(load(noisy, y + 2, x) - here)
                sums += where(is_used, minimum(across, _LARGEST) + minimum(down, _LARGEST), 0.0)
                counts += where(is_used, 2.0, 0.0)
        roughness[cell] = total(sums) / total(counts) if total(counts) else _ORDINARY_FROM
