"""Which landscape each cell shows, so that a step can spend its effort where that gains most.

A cell is judged by all of its own noisy pixels and by no others, so it is judged alike in any chunk.
"""

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH, lane_numbers, minimum, splat, total, where
from stillscene.filters.simd.memory import load

# Roughness is the mean difference between pixels two apart, in deviations of the noise. Noise alone gives 1.13.
SMOOTH, ROUGH = 1.3, 2.4
ROUGH_KIND = 2
_LARGEST = 6.0  # one sharp edge must not make a cell rough
_ROW_STEP = 4


def landscapes(noisy: Pixels, excluded: Pixels, cells: np.ndarray, clear: Box) -> np.ndarray:
    """Gives 0 for each smooth cell, 1 for an ordinary one, and 2 for a rough one.

    The planes are (y, x), and no pixel in ``clear`` is excluded.
    """
    roughness = np.empty(len(cells), np.float32)
    _measure(noisy, excluded, cells, clear, roughness)
    return np.digitize(roughness, (SMOOTH, ROUGH))


@kernel
def _measure(noisy: Pixels, excluded: Pixels, cells: np.ndarray, clear: Box, roughness: np.ndarray) -> None:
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
        roughness[cell] = total(sums) / total(counts) if total(counts) else SMOOTH
