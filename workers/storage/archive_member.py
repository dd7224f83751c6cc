"""The backend for the members of an archive, which may itself lie in any other storage."""

import posixpath
from collections.abc import Iterator
from functools import lru_cache

from stillscene.workers.errors import UnreadableError
from stillscene.workers.storage.archive import Archive
from stillscene.workers.storage.location import INSIDE, Entry, Location, recheck_period


class ArchiveLocation(Location):
    """A file or folder in a zip, tar or gzip file. Its version is that of the archive."""

    has_cheap_sizes = True

    def __str__(self) -> str:
        return f"{self.outer}/{self.member}".rstrip("/")

    @property
    def _own_path(self) -> str:
        return self.member or ""

    def _at(self, path: str) -> Location:
        return Location(self.outer.url + INSIDE + posixpath.normpath(f"/{path}").lstrip("/"))

    @property
    def is_plain(self) -> bool:
        return "<" not in self._own_path and self.outer.is_plain

    def size_and_version(self) -> tuple[int, str] | None:
        archive, version = self._archive()
        return (archive.sizes[self._own_path], version) if self._own_path in archive.sizes else None

    def probe(self) -> tuple[int, str] | None:
        return self.size_and_version()  # the archive lists its members, so a refusal never means absence

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        archive, _ = self._archive()
        if self._own_path not in archive.sizes:
            raise FileNotFoundError(str(self))
        if start is None or end is None:
            return archive.whole(self._own_path)
        return archive.read(self._own_path, start, end)

    def verify(self) -> None:
        if self.member and self.size():
            self._archive()[0].verify(self.member)

    def entries(self) -> Iterator[Entry]:
        archive, version = self._archive()
        folder = f"{self.member}/".lstrip("/")
        for name, size in archive.sizes.items():
            if name.startswith(folder):
                yield name.removeprefix(folder), size, version

    def versions(self) -> list[Entry]:
        return self.outer.versions()

    def _archive(self) -> tuple[Archive, str]:
        """Return the archive as it now is, and its file's version."""
        file = self.outer
        found = _recent_size_and_version(file, recheck_period()) if file.is_remote else file.size_and_version()
        if not found:
            raise UnreadableError(f"{file} does not exist: check the path", location=file)
        return _opened(file, *found), found[1]


@lru_cache(maxsize=16)
def _recent_size_and_version(file: Location, _period: int) -> tuple[int, str] | None:
    return file.size_and_version()


@lru_cache(maxsize=4)
def _opened(file: Location, size: int, _version: str) -> Archive:
    return Archive(str(file), file.read, size)
