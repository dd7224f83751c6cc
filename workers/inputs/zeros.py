"""Zeros that mean "no data" although the file does not say so, or says so of every zero."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stillscene.filters.core.geometry import Block, Box

RUN = 4
_SEGMENT, _SEGMENTS = 256, 5
_BORDER = 24  # zeros in a row along the scene's edge; clipped noise gives far fewer


def has_zero_border(scene: Box, read: Callable[[Sequence[Box]], Iterator[np.ndarray]]) -> bool:
    """Judged from a few stretches of each edge, corners included."""
    height, width = scene.shape

    def stretches(length: int) -> list[tuple[int, int]]:
        starts = np.linspace(0, max(length - _SEGMENT, 0), min(_SEGMENTS, -(-length // _SEGMENT))).astype(int).tolist()
        return [(start, min(start + _SEGMENT, length)) for start in starts]

    boxes = [Box(y, left, y + 1, right) for y in (0, height - 1) for left, right in stretches(width)]
    boxes += [Box(top, x, bottom, x + 1) for x in (0, width - 1) for top, bottom in stretches(height)]
    zeros = [(pixels == 0).all(axis=0).ravel() for pixels in read(sorted(boxes))]
    return any(len(line) >= _BORDER and sliding_window_view(line, _BORDER).all(axis=1).any() for line in zeros)


def without_zero_runs(block: Block) -> Block:
    """NaN for each zero among ``RUN`` in a line, down or across."""
    box = block.inner(RUN - 1)
    if not (block.pixels == 0).any():
        return block.cropped(box)
    zero = np.pad(block.pixels == 0, ((0, 0), (RUN - 1,) * 2, (RUN - 1,) * 2))
    in_run = np.zeros_like(zero)
    for axis in (1, 2):
        starts = np.logical_and.reduce([np.roll(zero, -shift, axis) for shift in range(RUN)])
        in_run |= np.logical_or.reduce([np.roll(starts, shift, axis) for shift in range(RUN)])
    return Block(np.where(in_run[box.within(block.box.grown(RUN - 1))], np.nan, block.part(box)), box, block.scene)
