"""One band that is stored as bare rows, with its size and type stated in another file."""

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
    kind: Literal["raw"] = "raw"
    url: str
    height: int
    width: int
    dtype: str  # with its byte order; of each part, if the samples are complex
    is_complex: bool

    @property
    def _row(self) -> int:
        return self.width * np.dtype(self.dtype).itemsize * (1 + self.is_complex)

    def files(self) -> list[str]:
        return [self.url]

    def describe(self) -> Description:
        check_size(file := Location(self.url), 1, self.height, self.width)
        if (size := file.size()) != self.height * self._row or min(self.height, self.width) < 0:
            raise InputError(
                f"{file} has {size} bytes, not the {self.height * self._row} of its {self.height}×{self.width} "
                "pixels: fetch it again, with its own header"
            )
        file.verify()
        dtype = "complex64" if self.is_complex else np.dtype(self.dtype).name
        return Description(
            height=self.height, width=self.width, dtype=dtype, bands=(Band(dtype=dtype),), stored_tile=(1, self.width)
        )

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        for box in boxes:
            yield [np.concatenate([self._read(each) for each in box.tiles(_LONGEST_READ // self._row + 1, self.width)])]

    def _read(self, box: Box) -> np.ndarray:
        content = Location(self.url).read(box.top * self._row, box.bottom * self._row)
        values = np.frombuffer(content, self.dtype).reshape(box.shape[0], self.width, -1)[:, box.left : box.right]
        return (values.astype(np.float32).view(np.complex64) if self.is_complex else values.astype(values.dtype.name))[
            ..., 0
        ]
