"""Decode once a scene whose blocks are larger than its chunks, such as a striped TIFF or a JPEG 2000 in large tiles.

Workers cut it into pieces in the work folder, a few rows by one chunk, and chunks are then read from those.
"""

import math
from dataclasses import dataclass

import numpy as np

from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import pack, unpack

_SLAB = 8 << 20  # samples decoded at once, where the blocks allow it


def needs_unpacking(scene: Scene, chunk: int) -> bool:
    """If reading each chunk for itself would decode the scene half as much again."""
    redundancy = 1.0
    for block, length, offset in zip(scene.description.block, scene.box.shape, scene.window[:2], strict=True):
        starts = np.arange(0, length, chunk)
        touched = (offset + np.minimum(starts + chunk, length) - 1) // block - (offset + starts) // block + 1
        redundancy *= touched.sum() / ((offset + length - 1) // block - offset // block + 1)
    return bool(redundancy > 1.5)


@dataclass(frozen=True)
class Unpacked:
    scene: Scene
    chunk: int
    folder: Location

    @property
    def _region_shape(self) -> tuple[int, int]:
        height, width = (math.ceil(block / self.chunk) * self.chunk for block in self.scene.description.block)
        return height, width

    @property
    def _piece_height(self) -> int:
        """It divides the chunk."""
        row = len(self.scene.description.bands) * min(self._region_shape[1], self.scene.box.right)
        return math.gcd(self.chunk, 1 << max(_SLAB // row, 16).bit_length() - 1)

    @property
    def regions(self) -> list[Box]:
        """One for each task."""
        return self.scene.box.tiles(*self._region_shape)

    def write(self, region: Box) -> None:
        # GDAL keeps its place between reads; other readers decode a whole block for each.
        is_raster = self.scene.sources[0].kind == "raster"
        rows = 1 if is_raster else math.ceil(self.scene.description.block[0] / self._piece_height)
        slabs = region.tiles(rows * self._piece_height, region.shape[1])
        for slab, pixels in zip(slabs, self.scene.read(slabs), strict=True):
            for piece in slab.tiles(self._piece_height, self.chunk):
                self._file(piece).write(pack(pixels[piece.within(slab)]))

    def read(self, box: Box) -> np.ndarray:
        description = self.scene.description
        pixels = np.empty((len(description.bands), *box.shape), np.complex64 if description.is_complex else np.float32)
        for piece in box.grid_tiles(self._piece_height, self.chunk):
            shared = piece.clipped(box)
            pixels[shared.within(box)] = unpack(self._file(piece).read())[shared.within(piece)]
        return pixels

    def _file(self, piece: Box) -> Location:
        return self.folder / f"{piece.top}-{piece.left}"
