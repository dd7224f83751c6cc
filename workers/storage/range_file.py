"""A file object over a function that reads ranges of bytes, for libraries that want a file."""

import io
from collections.abc import Callable
from typing import Any, TypeAlias

Read: TypeAlias = Callable[[int, int], bytes]  # returns the bytes from a start up to an end


class RangeFile(io.RawIOBase):
    """A seekable, read-only file of ``size`` bytes."""

    def __init__(self, read: Read, size: int) -> None:
        self._read, self._size, self._position = read, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def read(self, size: int = -1) -> bytes:
        end = self._size if size < 0 else min(self._position + size, self._size)
        content = self._read(self._position, end) if end > self._position else b""
        self._position += len(content)
        return content

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        content = self.read(len(buffer))
        buffer[: len(content)] = content
        return len(content)
