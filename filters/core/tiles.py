"""Filtering in overlapping tiles that are anchored to the scene, so that no result depends on the chunks."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels


class Tiling(NamedTuple):
    """A grid of overlapping square tiles, each of which is filtered from its own pixels alone."""

    step: int
    """The distance from one tile to the next, in pixels."""
    overlap: int
    """The width over which one tile fades into the next, in pixels."""

    @property
    def reach(self) -> int:
        """The halo that the tiling needs, in pixels: one less than a tile's side."""
        return self.step + self.overlap - 1

    def tiles(self, wanted: Box, scene: Box) -> list[Box]:
        """Return the tiles that overlap ``wanted``. Each ends on a multiple of the step, or at the scene's edge."""

        def spans(start: int, end: int, length: int) -> list[tuple[int, int]]:
            ends = (min(each, length) for each in range(self.step, length + self.step, self.step))
            candidates = ((max(last - self.reach - 1, 0), last) for last in ends)
            return [(first, last) for first, last in candidates if last > start and first < end]

        rows, columns = (spans(wanted[axis], wanted[axis + 2], scene[axis + 2]) for axis in (0, 1))
        return [Box(top, left, bottom, right) for (top, bottom), (left, right) in product(rows, columns)]

    def source_for(self, wanted: Box, scene: Box) -> Box:
        """Return the box that covers all the tiles that overlap ``wanted``."""
        tiles = self.tiles(wanted, scene)
        return Box(tiles[0].top, tiles[0].left, tiles[-1].bottom, tiles[-1].right)

    def blended(self, function: Callable[..., Pixels], block: Block, wanted: Box, *others: Block) -> Pixels:
        """Apply ``function`` to each tile's (band, y, x) pixels, and return the results in ``wanted``, cross-faded.

        It is also handed the tile's pixels of any ``others``.
        """
        total, weights = None, np.zeros(wanted.shape, np.float32)
        for tile in self.tiles(wanted, block.scene):
            shared, planes = tile.clipped(wanted), function(*(np.array(each.part(tile)) for each in (block, *others)))
            weight = np.outer(*map(self._fade, tile.shape))[shared.within(tile)]
            total = np.zeros((len(planes), *wanted.shape), np.float32) if total is None else total
            total[shared.within(wanted)] += weight * planes[shared.within(tile)]
            weights[shared.within(wanted)] += weight
        assert total is not None
        return np.divide(total, weights, out=total)

    def _fade(self, length: int) -> Pixels:
        """Return the weights along one side of a tile, which rise as sin² over the overlap at each end."""
        inside = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        return np.square(np.sin(np.pi / 2 * np.minimum(inside / self.overlap, 1))).astype(np.float32)
