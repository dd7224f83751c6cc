"""Decoding only once a scene whose stored tiles are larger than its chunks, such as a striped TIFF or a JPEG 2000.

Workers cut it into pieces in the work folder, each a few rows by one chunk, and chunks are then read from those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stillscene.filters.bands.band import Planes, working_bands
from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import pack, unpack

_SLAB = 8 << 20  # samples decoded at once, where the stored tiles allow it
_MOST_SLABS = 4  # pieces high that one read may be; a taller stored tile is decoded several times


def needs_unpacking(scene: Scene, chunk: int) -> bool:
    """Tell whether reading each chunk by itself would decode the scene more than one and a half times."""
    redundancy = 1.0
    for tile, length, offset in zip(scene.description.stored_tile, scene.box.shape, scene.window[:2], strict=True):
        starts = np.arange(0, length, chunk)
        touched = (offset + np.minimum(starts + chunk, length) - 1) // tile - (offset + starts) // tile + 1
        redundancy *= touched.sum() / ((offset + length - 1) // tile - offset // tile + 1)
    return bool(redundancy > 1.5)


@dataclass(frozen=True)
class Unpacked:
    """A scene's decoded pieces in ``folder``, for chunks of ``chunk`` pixels a side."""

    scene: Scene
    chunk: int
    folder: Location
    copied: Sequence[int] = ()  # bands whose stored values are kept too

    @property
    def _region_shape(self) -> tuple[int, int]:
        """The (rows, columns) of a stored tile, rounded up to whole chunks."""
        height, width = (math.ceil(tile / self.chunk) * self.chunk for tile in self.scene.description.stored_tile)
        return height, width

    @property
    def _piece_height(self) -> int:
        """The rows in a piece: a divisor of the chunk's side."""
        row = len(self.scene.description.bands) * min(self._region_shape[1], self.scene.box.right)
        return math.gcd(self.chunk, 1 << max(_SLAB // row, 16).bit_length() - 1)

    @property
    def regions(self) -> list[Box]:
        """The parts of the scene that one task each decodes."""
        return self.scene.box.tiles(*self._region_shape)

    def write(self, region: Box) -> None:
        """Decode one of the ``regions``, and store its pieces."""
        # GDAL keeps its place between reads; other readers decode a whole stored tile for each.
        decodes_whole_tiles = self.scene.description.stored_as in ("Zarr", "HDF5")
        rows = math.ceil(self.scene.description.stored_tile[0] / self._piece_height) if decodes_whole_tiles else 1
        slabs = region.tiles(min(rows, _MOST_SLABS) * self._piece_height, region.shape[1])
        for slab, planes in zip(slabs, self.scene.stored(slabs), strict=True):
            for piece in slab.tiles(self._piece_height, self.chunk):
                parts = [plane[piece.within(slab)] for plane in planes]
                self._file(piece).write(pack(working_bands(parts, self.scene.description.bands)))
                for band in self.copied:
                    self._file(piece, f"-{band}").write(pack(np.ma.getdata(parts[band])))

    def read(self, box: Box, bands: Sequence[int] | None = None) -> np.ndarray:
        """Return the (band, y, x) working pixels of a box, in all bands or in some."""
        description = self.scene.description
        shape = len(bands or description.bands), *box.shape
        return self._joined(box, "", np.empty(shape, np.complex64 if description.is_complex else np.float32), bands)

    def stored_copies(self, box: Box) -> Planes:
        """Return the stored values of the copied bands in a box."""
        bands = self.scene.description.bands
        return [self._joined(box, f"-{band}", np.empty(box.shape, bands[band].dtype)) for band in self.copied]

    def _joined(self, box: Box, suffix: str, out: np.ndarray, bands: Sequence[int] | None = None) -> np.ndarray:
        """Fill ``out`` from the pieces that overlap a box, and return it."""
        for piece in box.grid_tiles(self._piece_height, self.chunk):
            shared = piece.clipped(box)
            part = unpack(self._file(piece, suffix).read())[shared.within(piece)]
            out[shared.within(box)] = part[list(bands)] if bands else part
        return out

    def _file(self, piece: Box, suffix: str = "") -> Location:
        return self.folder / f"{piece.top}-{piece.left}{suffix}"
