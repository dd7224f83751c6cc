"""The backend for local and mounted disks."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from stillscene.workers.storage.faults import storage_errors
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import Answer
from stillscene.workers.storage.stores import StoreLocation


class DiskLocation(StoreLocation):
    """An absolute path. obstore lists and writes it; reads are direct, as obstore hands each to another thread."""

    can_rename = has_cheap_sizes = True

    @property
    def local_path(self) -> Path:
        return Path(self.url)

    @property
    def is_plain(self) -> bool:
        return not self.url.startswith("/vsi") and "<" not in self.url

    def resolved(self) -> Location:
        return Location(str(self.local_path.resolve()))

    def _ask(self, request: Callable[[Any], Answer], writing: int | None = None) -> Answer:
        with storage_errors(self):
            return request(_whole_disk())

    def as_store(self, writing: int | None = None) -> Any:
        from obstore.store import LocalStore

        return LocalStore(self.local_path)

    def size_and_version(self) -> tuple[int, str] | None:
        if not os.path.isfile(self.url):  # noqa: PTH113  (Path.is_file raises where it may not look)
            return None
        status = self.local_path.stat()
        return status.st_size, str(status.st_mtime_ns)

    def exists(self) -> bool:
        return os.path.lexists(self.url)

    def open(self) -> BinaryIO:
        return self.local_path.open("rb")

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        with storage_errors(self), self.open() as file:
            return file.read() if start is None or end is None else os.pread(file.fileno(), end - start, start)

    def make_directory(self) -> None:
        self.local_path.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def locked(self) -> Iterator[bool]:
        from filelock import FileLock

        self.local_path.mkdir(exist_ok=True)
        with FileLock(self.local_path / "lock", timeout=0):
            yield True

    def write_pieces(self, pieces: Iterable[bytes], most_bytes: int) -> None:
        from obstore import open_writer

        with storage_errors(self):
            writer = open_writer(_whole_disk(), self.key, buffer_size=16 << 20, max_concurrency=4)
            for piece in pieces:
                writer.write(piece)
            writer.close()

    def move_to(self, target: Location) -> None:
        source, destination = self.local_path, Path(target.url)
        for path in filter(Path.is_file, [source, *source.rglob("*")]):
            with path.open("rb") as file:
                os.fsync(file.fileno())
        if target.exists() and (destination.is_dir() or source.is_dir()):  # only a file can replace a file in one step
            destination.rename(source.with_name("replaced"))
        destination.parent.mkdir(exist_ok=True)
        source.replace(destination)

    def delete_file(self) -> None:
        with storage_errors(self), suppress(NotADirectoryError):
            self.local_path.unlink(missing_ok=True)

    def delete(self) -> None:
        if self.is_directory() and not self.local_path.is_symlink():
            shutil.rmtree(self.local_path, ignore_errors=True)
        else:
            self.delete_file()


@cache
def _whole_disk() -> Any:
    return Location("/").as_store()
