"""Which pixels of a cell may no longer start a group, because they lie at or beside a grouped patch's centre."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.memory import item, store

CELL = 64  # a row of a cell is one machine word


class Masking(NamedTuple):
    """A member marks only the row of its centre. The rows around it are masked as they are read."""

    radius: int
    bits: np.uint64  # a row of the footprint
    rim: np.uint64  # its first and last row, which may lack their corners
    margin: int  # rows above and below the cell
    marks: np.ndarray  # (2, row): those of ``bits``, and of ``rim``


def prepare_masking(step: Step) -> Masking:
    side = 3 if step.mask == "pasteboost" else step.mask
    bits, is_round = 2**side - 1, step.mask == "pasteboost" or (side == step.patch and step.is_round)
    rim = bits - is_round * (1 + 2 ** (side - 1))
    return Masking(
        side // 2, np.uint64(bits), np.uint64(rim), step.reach, np.zeros((2, CELL + 2 * step.reach), np.uint64)
    )


@inlined
def clear_masks(masking: Masking) -> None:
    for word in range(masking.marks.size):
        store(masking.marks, 0, word, 0)


@inlined
def mask_members(masking: Masking, top: int, left: int, members: np.ndarray, count: int) -> None:
    """``top`` and ``left`` are the cell's."""
    marks, is_round = masking.marks, masking.rim != masking.bits
    for k in range(count):
        row, shift = item(members, 0, k) - top + masking.margin, item(members, 1, k) - left - masking.radius
        store(marks, 0, row, item(marks, 0, row) | _moved(masking.bits, shift))
        if is_round:
            store(marks, 1, row, item(marks, 1, row) | _moved(masking.rim, shift))


@inlined
def _moved(bits: np.uint64, shift: int) -> np.uint64:
    return bits * np.uint64(shift < CELL) << np.uint64(max(shift, 0) % CELL) >> np.uint64(max(-shift, 0))


@inlined
def masked_in(masking: Masking, row: int) -> np.uint64:
    """Give a bit for each masked pixel in a row of the cell."""
    marks, radius, middle = masking.marks, masking.radius, row + masking.margin
    rims = int(masking.rim != masking.bits)
    masked = item(marks, rims, middle - radius) | item(marks, rims, middle + radius)
    for near in range(middle - radius + 1, middle + radius):
        masked |= item(marks, 0, near)
    return masked
