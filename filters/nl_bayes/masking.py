"""Which pixels of a cell may no longer start a group, because they lie at or beside a grouped patch's centre."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.memory import item, store

CELL = 64  # a row of a cell is one machine word
_ONE = np.uint64(1)


class Masking(NamedTuple):
    """The masks of one cell. A group's member marks only its centre, and a mark is widened when a row is read."""

    radius: int
    rim: int  # the radius in the footprint's first and last row, which may lack their corners
    margin: int  # rows above and below the cell
    marks: np.ndarray  # (row, 3): the words left of the cell, in it, and right of it


def prepare_masking(step: Step) -> Masking:
    radius = 1 if step.mask == "pasteboost" else step.mask // 2
    is_round = step.mask == "pasteboost" or (step.mask == step.patch and step.is_round)
    return Masking(radius, radius - is_round, step.reach, np.zeros((CELL + 2 * step.reach, 3), np.uint64))


@inlined
def clear_masks(masking: Masking) -> None:
    for word in range(masking.marks.size):
        store(masking.marks, 0, word, 0)


@inlined
def mask_around(masking: Masking, y: int, x: int) -> None:
    """Mark a member's centre, so that the pixels around it start no group. (y, x) counts from the cell's corner."""
    row, column = y + masking.margin, np.uint64(x + CELL)
    word, bit = divmod(column, np.uint64(CELL))
    store(masking.marks, row, word, item(masking.marks, row, word) | _ONE << bit)


@inlined
def masked_in(masking: Masking, y: int) -> np.uint64:
    """Return a word with a bit set for each masked pixel in row ``y`` of the cell."""
    radius, row = masking.radius, y + masking.margin
    rims = _widened(masking.marks, row - radius, row + radius + 1, max(2 * radius, 1), masking.rim)
    return rims | _widened(masking.marks, row - radius + 1, row + radius, 1, radius)


@inlined
def _widened(marks: np.ndarray, row: int, end: int, step: int, radius: int) -> np.uint64:
    """Return a bit for each column of the cell within ``radius`` of a mark in the rows ``range(row, end, step)``."""
    left = own = right = np.uint64(0)
    while row < end:
        left, own, right = left | item(marks, row, 0), own | item(marks, row, 1), right | item(marks, row, 2)
        row += step
    masked = own
    for distance in range(1, radius + 1):
        near, far = np.uint64(distance), np.uint64(CELL - distance)
        masked |= own << near | left >> far | own >> near | right << far
    return masked
