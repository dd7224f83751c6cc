"""A ``Location`` in the forms that other libraries read from."""

import io
import string
from typing import Any, BinaryIO
from urllib.parse import quote

from rasterio.abc import FileContainer

from stillscene.workers.storage.location import Location


class _RangeReader(io.RawIOBase):
    def __init__(self, location: Location) -> None:
        if (size := location.size()) is None:
            raise FileNotFoundError(str(location))
        self._location, self._size, self._position = location, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        end = min(self._position + len(buffer), self._size)
        content = self._location.read(self._position, end) if end > self._position else b""
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


def open_file(location: Location) -> BinaryIO:
    return location.path.open("rb") if location.is_local else io.BufferedReader(_RangeReader(location), 1 << 19)


class WebFolder(FileContainer):
    """For GDAL, which would follow any redirect if it made the requests itself."""

    def __init__(self, scene: Location) -> None:
        self._scene = scene
        # GDAL guesses at sidecars by cutting bytes off the name, and rasterio fails on half a character.
        self.name = quote(scene.name, safe=string.punctuation)

    def _locate(self, path: str) -> Location:
        return self._scene if path.lstrip("/") == self.name else self._scene.parent / path.lstrip("/")

    def open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        return open_file(self._locate(path))

    def isfile(self, path: str) -> bool:
        try:
            return bool(self.size(path))
        except ValueError:  # many servers refuse what they do not have
            return False

    def size(self, path: str) -> int:
        return self._locate(path).size() or 0

    def isdir(self, path: str) -> bool:
        return False

    def ls(self, path: str) -> list[str]:
        return []

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)
