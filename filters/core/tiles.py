"""Work in overlapping tiles that are anchored to the scene. Each sees only its own pixels, in any chunk."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels


class Tiling(NamedTuple):
    step: int
    overlap: int  # over which one tile fades into the next

    @property
    def reach(self) -> int:
        return self.step + self.overlap - 1

    def tiles(self, wanted: Box, scene: Box) -> list[Box]:
        """Gives those that touch ``wanted``. Each ends on a multiple of the step, or at the scene's edge."""

        def spans(start: int, end: int, length: int) -> list[tuple[int, int]]:
            ends = (min(each, length) for each in range(self.step, length + self.step, self.step))
            return [(first, last) for last in ends if last > start and (first := max(last - self.reach - 1, 0)) < end]

        rows, columns = (spans(wanted[axis], wanted[axis + 2], scene[axis + 2]) for axis in (0, 1))
        return [Box(top, left, bottom, right) for (top, bottom), (left, right) in product(rows, columns)]

    def source_for(self, wanted: Box, scene: Box) -> Box:
        first, *_, last = self.tiles(wanted, scene) * 2
        return Box(first.top, first.left, last.bottom, last.right)

    def blended(self, function: Callable[[np.ndarray], Pixels], block: Block, wanted: Box) -> Pixels:
        """Gives in ``wanted`` what ``function`` makes of each tile's (band, y, x) pixels."""
        total, weights = None, np.zeros(wanted.shape, np.float32)
        for tile in self.tiles(wanted, block.scene):
            shared, planes = tile.clipped(wanted), function(np.array(block.part(tile)))
            weight = np.outer(*map(self._fade, tile.shape))[shared.within(tile)]
            total = np.zeros((len(planes), *wanted.shape), np.float32) if total is None else total
            total[shared.within(wanted)] += weight * planes[shared.within(tile)]
            weights[shared.within(wanted)] += weight
        assert total is not None
        return np.divide(total, weights, out=total)

    def _fade(self, length: int) -> Pixels:
        inside = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        return np.square(np.sin(np.pi / 2 * np.minimum(inside / self.overlap, 1))).astype(np.float32)
