"""Files and folders, on local disk, in object storage, on the web or in an archive, behind one small type."""

import io
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, lru_cache
from itertools import chain, islice
from typing import Any, BinaryIO

import obstore
from obstore.store import LocalStore

from stillscene.workers.errors import AccessError, StorageError, UnreadableError
from stillscene.workers.storage import multipart, s3, web
from stillscene.workers.storage.address import Address
from stillscene.workers.storage.archive import Archive
from stillscene.workers.storage.faults import Answer, interruptibly, pauses, storage_errors
from stillscene.workers.storage.range_file import RangeFile

REQUESTS_AT_ONCE = 8
_RECHECK_SECONDS = 5  # how long a remote archive, or the right to list a folder, is taken to be unchanged


class Location(Address):
    def size(self) -> int | None:
        """Return the file's size in bytes, or None if there is no such file."""
        return found[0] if (found := self.size_and_version()) else None

    def size_and_version(self) -> tuple[int, str] | None:
        """Return the file's size in bytes and its ETag or modification time, or None if there is no such file."""
        if self.member is not None:
            archive, version = _archive(self.outer)
            return (archive.sizes[self.member], version) if self.member in archive.sizes else None
        if self.is_web:
            return web.size_and_version(self.url)
        if self.is_local:
            return (self.path.stat().st_size, str(self.path.stat().st_mtime_ns)) if os.path.isfile(self.url) else None  # noqa: PTH113
        with suppress(FileNotFoundError):
            return self._ask(lambda store, key: ((head := store.head(key))["size"], head["e_tag"]) if key else None)
        return None

    def probe(self) -> tuple[int, str] | None:
        """Like ``size_and_version``, for a file that need not exist. Where listing is barred, absence is a refusal."""
        for _ in range(1 if self.is_signed else 2):  # one refusal could be a passing fault
            try:
                return self.size_and_version()
            except AccessError:
                if self.member is not None or _can_list(self.parent, _period()):
                    raise
        return None

    def can_list(self) -> bool:
        with suppress(AccessError):
            next(self.files(), None)
            return not self.is_web
        return False

    def exists(self) -> bool:
        """Tell whether a file or a folder is here."""
        if self.is_local:
            return os.path.lexists(self.url)
        return self.size() is not None or next(self.files(), None) is not None

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        """Return the whole file, or its bytes from ``start`` up to ``end``. Give both or neither."""
        if self.member is not None:
            if self.member not in (archive := _archive(self.outer)[0]).sizes:
                raise FileNotFoundError(str(self))
            return archive.whole(self.member) if start is None or end is None else archive.read(self.member, start, end)
        if self.is_web:
            return web.read(self.url, start, end)
        if self.is_local:  # obstore would hand each small read to another thread
            with storage_errors(self), self.path.open("rb") as file:
                return file.read() if start is None or end is None else os.pread(file.fileno(), end - start, start)
        if start is None:
            return self._ask(lambda store, key: bytes(store.get(key).bytes()))
        try:
            return self._ask(lambda store, key: bytes(store.get_range(key, start=start, end=end)))
        except StorageError as error:
            if "CONTENT_RANGE" not in str(error) or end is None:
                raise
            return s3.unsized_range(*self.bucket_and_key, start, end)

    def verify(self) -> None:
        """Raise ``InputError`` if this is a member of an archive, and damaged."""
        if self.member and self.size():
            _archive(self.outer)[0].verify(self.member)

    def open(self) -> BinaryIO:
        if self.is_local:
            return self.path.open("rb")
        if (size := self.size()) is None:
            raise FileNotFoundError(str(self))
        return io.BufferedReader(RangeFile(self.read, size), 1 << 19)

    def write(self, content: bytes) -> None:
        """Write or replace the file atomically: a reader never sees a part of it."""
        self._ask(lambda store, key: store.put(key, content, use_multipart=False), len(content))

    def create(self, content: bytes) -> None:
        """Write a new file atomically. Of several writers exactly one succeeds; the rest get ``FileExistsError``."""
        for _ in pauses():
            try:
                self._ask(lambda store, key: store.put(key, content, mode="create"), len(content))
                return
            except FileExistsError:  # S3's 409 says only that another write was under way, which may have failed too
                if self.is_local or self.size() is not None:
                    raise
        raise StorageError(f"storage failed at {self}: it keeps answering 409 Conflict")

    def write_pieces(self, pieces: Iterable[bytes], most_bytes: int) -> None:
        """Write the file atomically from a stream of pieces, for content too large to hold in memory."""
        if self.is_local:
            with storage_errors(self):
                writer = obstore.open_writer(_disk(), self.url[1:], buffer_size=16 << 20, max_concurrency=4)
                for piece in pieces:
                    writer.write(piece)
                return writer.close()
        parts = multipart.in_parts(iter(pieces), size := multipart.part_size(most_bytes))
        if len(first := list(islice(parts, 2))) < 2:
            return self.write(b"".join(first))
        return multipart.upload(*self.bucket_and_key, chain((first.pop(0) for _ in range(2)), parts), size)

    def files(self) -> Iterator[str]:
        """Yield the relative names of all files below this folder, in no set order."""
        return (name for name, _, _ in self.entries())

    def versions(self) -> list[tuple[str, int, str]]:
        """Return the name, size and version of this file, or of each file below this folder."""
        if self.member is not None:
            return self.outer.versions()
        if found := self.probe():
            return [(self.name, *found)]
        with suppress(AccessError):
            if listed := list(self.entries()):
                return listed
        marks = [(name, *found) for name in (".zmetadata", ".zarray", "zarr.json") if (found := (self / name).probe())]
        return marks or [(self.name, *found) for found in [self.size_and_version()] if found]  # which names a refusal

    def entries(self) -> Iterator[tuple[str, int, str]]:
        """Yield the relative name, size and version of each file below this folder."""
        if self.member is not None:
            (archive, version), folder = _archive(self.outer), f"{self.member}/".lstrip("/")
            yield from (
                (name[len(folder) :], size, version) for name, size in archive.sizes.items() if name.startswith(folder)
            )
        elif not self.is_web:
            with suppress(FileNotFoundError):
                key, pages, page = self._ask(
                    lambda store, key: (key, each := store.list(key or None, chunk_size=1000), next(each, ()))
                )
                while page:
                    for entry in page:
                        yield (
                            entry["path"][len(key) :].lstrip("/"),
                            entry["size"],
                            entry["e_tag"] or str(entry["last_modified"]),
                        )
                    page = self._ask(lambda *_: next(pages, ())) if len(page) >= 1000 else ()

    def files_near_top(self) -> list[str]:
        """List the files in this folder and its first 100 subfolders, as the tree may be huge; of an archive, all."""
        if self.member is not None or self.is_web:
            return list(self.files())

        def listed(store: Any, key: str) -> list[str]:
            top = store.list_with_delimiter(key or None)
            listings = [top, *(store.list_with_delimiter(prefix) for prefix in top["common_prefixes"][:100])]
            return [entry["path"][len(key) :].lstrip("/") for listing in listings for entry in listing["objects"]]

        return self._ask(listed)

    def folders(self) -> list[str]:
        """Return the names of the folders directly in this one."""
        if self.member is not None or self.is_web:
            return sorted({name.partition("/")[0] for name in self.files() if "/" in name})
        with suppress(FileNotFoundError):
            prefixes = self._ask(lambda store, key: store.list_with_delimiter(key or None)["common_prefixes"])
            return [prefix.rstrip("/").rpartition("/")[2] for prefix in prefixes]
        return []

    def delete(self) -> None:
        """Delete the file, or the folder and all in it. It need not exist."""
        if self.is_local and self.path.is_dir() and not self.path.is_symlink():
            shutil.rmtree(self.path, ignore_errors=True)
        elif self.is_local:
            self.delete_file()
        else:
            self.parent.delete_files([*(f"{self.name}/{name}" for name in self.files()), self.name])

    def delete_file(self) -> None:
        if self.is_local:
            with storage_errors(self), suppress(NotADirectoryError):
                self.path.unlink(missing_ok=True)
        else:
            self.parent.delete_files([self.name])

    def delete_files(self, names: Iterable[str]) -> None:
        if keys := [(self / name).bucket_and_key[1] for name in names]:
            with suppress(FileNotFoundError):
                self._ask(lambda store, _: store.delete(keys))

    def copy_files(self, names: Iterable[str], target: "Location") -> None:
        """Copy files from this folder to ``target`` in the same bucket, without their bytes leaving the server."""
        to = target.bucket_and_key[1]
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list(pool.map(lambda name: (self / name)._ask(lambda store, key: store.copy(key, f"{to}/{name}")), names))

    def as_store(self, writing: int | None = None) -> Any:
        """Return an obstore store rooted at this folder, for reading or for ``writing`` so many bytes at once."""
        if self.is_local:
            return LocalStore(self.path)
        bucket, key = self.bucket_and_key
        _find_region(bucket, key)
        return s3.store(bucket, key or None, writing)

    def _ask(self, request: Callable[[Any, str], Answer], writing: int | None = None) -> Answer:
        """Make a request with this location's obstore store and key, in the bucket's own region."""
        if self.is_local:
            with storage_errors(self):
                return request(_disk(), self.url[1:].rstrip("/"))
        bucket, key = self.bucket_and_key

        def ask() -> Answer:
            with storage_errors(self):
                return request(s3.store(bucket, None, writing), key)

        used = s3.store(bucket)
        try:
            return interruptibly(ask)
        except StorageError as error:
            is_misdirected = re.search("redirect|answered (301|307|400)", str(error), re.IGNORECASE)
            is_passing = "answered 400" in str(error)  # S3 says so when a connection was idle too long
            if (is_misdirected and (s3.learn_region(bucket) or s3.store(bucket) is not used)) or is_passing:
                return interruptibly(ask)
            raise


@cache
def _disk() -> LocalStore:
    return LocalStore("/")


@lru_cache(maxsize=64)
def _find_region(bucket: str, key: str) -> None:
    """Zarr makes its own requests, so one of ours goes first."""
    with suppress(AccessError):
        Location(f"s3://{bucket}/{key}").size()


def _archive(file: Location) -> tuple[Archive, str]:
    """Gives the archive in a file as it now is, and the file's version."""
    found = file.size_and_version() if file.is_local else _lately(file, _period())
    if not found:
        raise UnreadableError(f"{file} does not exist: check the path")
    return _opened(file, *found), found[1]


def _period() -> int:
    return int(time.monotonic() / _RECHECK_SECONDS)


@lru_cache(maxsize=16)
def _can_list(folder: Location, _period: int) -> bool:
    return folder.can_list()


@lru_cache(maxsize=16)
def _lately(file: Location, _period: int) -> tuple[int, str] | None:
    return file.size_and_version()


@lru_cache(maxsize=4)
def _opened(file: Location, size: int, _version: str) -> Archive:
    return Archive(str(file), file.read, size)
