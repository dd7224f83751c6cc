"""A .npy file as a lazy array, wherever it is stored."""

import math
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic
from xarray.backends import BackendArray
from xarray.core import indexing

from stillscene.workers.storage.location import Location

_LONGEST_READ = 1 << 20  # bytes


class NpyArray(BackendArray):
    """A lazy array that reads only the rows that are asked for.

    A memory map would count the whole scene against the worker's memory. A Fortran-ordered file appears transposed.
    """

    def __init__(self, location: Location) -> None:
        with location.open() as file:
            version = read_magic(file)
            read_header = read_array_header_1_0 if version == (1, 0) else read_array_header_2_0
            shape, self.is_fortran, self.dtype = read_header(file)
            self.start = file.tell()
        self.location = location
        self.shape = shape[::-1] if self.is_fortran else shape
        if self.dtype.hasobject or self.start + self.dtype.itemsize * math.prod(shape) > (location.size() or 0):
            raise ValueError(f"its header promises {shape} of {self.dtype}")

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        with self.location.open() as file:
            return self._part(file, self.start, self.shape, key)

    def _part(self, file: BinaryIO, start: int, shape: tuple[int, ...], key: tuple[Any, ...]) -> np.ndarray:
        """Return ``key`` of the array of ``shape`` at byte ``start``: in one read if short, or else entry by entry."""
        step, wanted = self.dtype.itemsize * math.prod(shape[1:]), np.arange(shape[0])[key[0]]
        first, count = int(wanted.min()), int(np.ptp(wanted)) + 1
        if len(shape) == 1 or step * count <= _LONGEST_READ:
            file.seek(start + first * step)
            span = np.frombuffer(file.read(count * step), self.dtype).reshape(count, *shape[1:])
            return span[:, *key[1:]][wanted - first]
        parts = [self._part(file, start + index * step, shape[1:], key[1:]) for index in wanted.ravel().tolist()]
        return np.array(parts) if wanted.ndim else parts[0]
