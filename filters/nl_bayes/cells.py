"""The loop of an NL-Bayes step: each unmasked pixel of each cell starts a group, which is estimated and aggregated."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from stillscene.filters.core.geometry import Box
from stillscene.filters.nl_bayes.aggregation import Window, aggregate, prepare_window
from stillscene.filters.nl_bayes.bayes import GroupBuffers, Shrinkage, allocate_group, estimate_group, prepare_shrinkage
from stillscene.filters.nl_bayes.fetching import fetch_part_of_cell, fetch_sums
from stillscene.filters.nl_bayes.masking import CELL, Masking, clear_masks, mask_around, masked_in, prepare_masking
from stillscene.filters.nl_bayes.planes import Planes
from stillscene.filters.nl_bayes.search import Search, find_similar, member_offset, prepare_search
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.memory import item, store
from stillscene.filters.simd.patches import Patch, patch_of


def filter_cells(
    planes: Planes,
    cells: np.ndarray,
    clear: Box,
    step: Step,
    piloted: bool,
    correlation: Correlation,
    obliquity: float = 0,
) -> tuple[int, int]:
    """Add the groups of ``cells`` to the sums, and return how many there were, and how many were not flat.

    The (cell, 4) boxes are in the planes' coordinates, and no pixel in ``clear`` is excluded.
    """
    patch = patch_of(step.patch, step.is_round)
    inner = clear.grown(-step.reach)
    shrinkage = prepare_shrinkage(step, piloted, correlation, obliquity)
    group = allocate_group(step.group, len(patch.pixels))
    search, masking, window = prepare_search(step), prepare_masking(step), prepare_window(step)
    return _filter_cells(planes, cells, inner, patch, step.shifts, search, shrinkage, group, masking, window)


@kernel
def _filter_cells(
    planes: Planes,
    cells: np.ndarray,
    clear: Box,
    patch: Patch,
    shifts: tuple[int, int],
    search: Search,
    shrinkage: Shrinkage,
    group: GroupBuffers,
    masking: Masking,
    window: Window,
) -> tuple[int, int]:
    """Run ``filter_cells``. No candidate of a reference in ``clear`` is excluded."""
    radius, members = len(patch.side) // 2, group.members
    groups = textured = 0
    for cell in range(len(cells)):
        top, left, bottom, right = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
        clear_masks(masking)
        for y in range(top, bottom):
            fetch_part_of_cell(planes, cells[min(cell + 1, len(cells) - 1)], masking.margin - 2 * radius, y - top)
            # A bit for each pixel of the row that may still start a group.
            unmasked = ~masked_in(masking, y - top) & ~np.uint64(0) >> np.uint64(CELL - (right - left))
            while unmasked:
                x = left + np.int64(trailing_zeros(unmasked))  # type: ignore[call-arg]
                unmasked &= unmasked - np.uint64(1)
                is_clear = clear.top <= y < clear.bottom and clear.left <= x < clear.right
                if not is_clear and item(planes.excluded, y, x):
                    continue
                down, across = shifts if is_clear or not item(planes.excluded, y + shifts[0], x + shifts[1]) else (0, 0)
                row, column = y + down - radius, x + across - radius
                count = find_similar(planes, is_clear, row, column, patch.side, search)
                for k in range(count):
                    dy, dx = member_offset(search, k)
                    mask_around(masking, y + down + dy - top, x + across + dx - left)
                    at = (row + dy) * planes.excluded.shape[1] + column + dx
                    store(members, 0, k, at)
                    fetch_sums(planes, at, patch.side)
                unmasked &= ~masked_in(masking, y - top)
                for band in range(len(planes.noisy)):
                    noise, weight, is_textured = estimate_group(
                        planes.noisy[band], planes.guide[band], count, patch, shrinkage, group
                    )
                    aggregate(noise, weight, members, count, patch, window, planes, band)
                    textured += is_textured
                groups += 1
    return groups, textured
