"""Reading a flat binary file of one band, whose size and type are stated in another file."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from stillscene.filters.bands.band import Band, Planes
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.limits import check_size
from stillscene.workers.storage.location import Location

_LONGEST_READ = 16 << 20  # bytes


class RawSource(Record):
    """One band that is stored row by row, with no header."""

    kind: Literal["raw"] = "raw"
    url: str
    height: int
    width: int
    dtype: str  # with its byte order; of each part, if the samples are complex
    is_complex: bool

    @property
    def _row_bytes(self) -> int:
        return self.width * np.dtype(self.dtype).itemsize * (2 if self.is_complex else 1)

    def files(self) -> list[str]:
        return [self.url]

    def describe(self) -> Description:
        """Return the source's description. Raise ``InputError`` if the file's size does not match it."""
        file = Location(self.url)
        check_size(file, 1, self.height, self.width)
        if (size := file.size()) != self.height * self._row_bytes or min(self.height, self.width) < 0:
            raise InputError(
                f"{file} has {size} bytes, not the {self.height * self._row_bytes} of its {self.height}×{self.width} "
                "pixels: fetch it again, with its own header"
            )
        file.verify()
        dtype = "complex64" if self.is_complex else np.dtype(self.dtype).name
        bands = (Band(dtype=dtype),)
        return Description(height=self.height, width=self.width, dtype=dtype, bands=bands, stored_tile=(1, self.width))

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        """Yield the stored values in each box, as a list of one (y, x) plane."""
        rows_at_once = _LONGEST_READ // self._row_bytes + 1
        for box in boxes:
            yield [np.concatenate([self._read(strip) for strip in box.tiles(rows_at_once, self.width)])]

    def _read(self, box: Box) -> np.ndarray:
        content = Location(self.url).read(box.top * self._row_bytes, box.bottom * self._row_bytes)
        values = np.frombuffer(content, self.dtype).reshape(box.shape[0], self.width, -1)[:, box.left : box.right]
        native = values.astype(np.float32).view(np.complex64) if self.is_complex else values.astype(values.dtype.name)
        return native[..., 0]
