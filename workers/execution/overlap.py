"""Dask's ``map_overlap``, for functions that need to know where in the scene they are."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np

from stillscene.filters.core.geometry import Block, Box


@dataclass(frozen=True)
class Grid:
    """The edges of a Dask array's chunks, in scene coordinates."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]

    @classmethod
    def of(cls, array: da.Array) -> "Grid":
        """Return the grid of a (band, y, x) array that starts at the scene's origin."""
        return cls(*(tuple(accumulate(sizes, initial=0)) for sizes in array.chunks[1:]))

    @property
    def extent(self) -> Box:
        return Box(self.rows[0], self.columns[0], self.rows[-1], self.columns[-1])

    @property
    def sizes(self) -> tuple[tuple[int, ...], ...]:
        """The heights and the widths of the chunks, as Dask lists them."""
        return tuple(np.diff(self.rows).tolist()), tuple(np.diff(self.columns).tolist())

    def box(self, block_id: tuple[int, ...]) -> Box:
        """Return the box of the chunk that has Dask's (band, row, column) index ``block_id``."""
        _, row, column = block_id
        return Box(self.rows[row], self.columns[column], self.rows[row + 1], self.columns[column + 1])


@dataclass(frozen=True)
class _BlockAdapter:
    """A callable for Dask, which wraps the bare array in a ``Block`` and calls ``function(block, chunk)``."""

    function: Callable[..., Any]
    grid: Grid
    halo: int
    scene: Box

    def __call__(self, pixels: np.ndarray, block_id: tuple[int, ...] = (), **more: Any) -> Any:
        chunk = self.grid.box(block_id)
        block = Block(pixels, chunk.grown(self.halo).clipped(self.grid.extent), self.scene)
        return self.function(block, chunk.clipped(self.scene), **more)


def map_with_halo(
    function: Callable[..., Any], array: da.Array, grid: Grid, halo: int, scene: Box, bands: int, **keywords: Any
) -> da.Array:
    """Apply ``function(block, chunk)`` to each chunk of (band, y, x), which ``grid`` places in ``scene``.

    Keywords that Dask does not take for itself go to the function, and may be delayed values.

    Along an axis with several chunks, none may be narrower than the halo. Dask would move their edges, and a stored
    tile could get two writers, so that is an error here.
    """
    depth = {axis: halo if count > 1 else 0 for axis, count in enumerate(array.numblocks)}
    return da.map_overlap(
        _BlockAdapter(function, grid, halo, scene),
        array,
        depth=depth,
        boundary="none",
        trim=False,
        chunks=((bands,), *grid.sizes),
        meta=np.empty((0, 0, 0), np.float32),
        allow_rechunk=False,
        **keywords,
    )
