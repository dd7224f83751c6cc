"""A file or folder in any kind of storage, and the interface that each kind's backend fills in."""

import io
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, BinaryIO, ClassVar, NoReturn, TypeAlias
from urllib.parse import unquote, urlsplit

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import AccessError
from stillscene.workers.storage.range_file import RangeFile
from stillscene.workers.storage.retries import none_if_hidden

Entry: TypeAlias = tuple[str, int, str]  # a file's relative name, its size in bytes and its version

REQUESTS_AT_ONCE = 8
INSIDE = "\x1f"  # between an archive's address and a member's name; no name that a user gives can hold it
_RECHECK_SECONDS = 5  # how long a remote archive, or the right to list a folder, is taken to be unchanged
_SCHEMES = {"s3": "s3:S3Location", "http": "web:WebLocation", "https": "web:WebLocation"}


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute local path, ``s3://bucket/key``, a web address, or a member of an archive at any of them.

    ``Location(url)`` is an instance of that address's backend, as a ``Path`` is of the system's own class. A backend is
    a subclass in a module of its own, which is loaded on first use. It provides ``size_and_version`` and ``read``,
    and whichever of the other operations its storage has. The defaults are for a server that can only be read.
    """

    url: str

    is_writable: ClassVar[bool] = False
    is_listable: ClassVar[bool] = True  # in principle; ``can_list`` also asks whether we may
    has_store: ClassVar[bool] = False  # whether ``as_store`` works
    can_rename: ClassVar[bool] = False  # whether ``move_to`` works
    has_cheap_sizes: ClassVar[bool] = False  # whether ``size`` needs no request of its own
    is_http: ClassVar[bool] = False  # whether names are percent-encoded, end at ? or #, and may be redirected

    def __new__(cls, url: str) -> "Location":
        if INSIDE in url:
            return object.__new__(_backend("archive_member:ArchiveLocation"))
        return object.__new__(_backend(_SCHEMES.get(url.partition(":")[0], "disk:DiskLocation")))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Location, (self.url,)

    @staticmethod
    def parse(text: str | os.PathLike[str]) -> "Location":
        """Return the location for a path or URL that a user gave. Raise ``InputError`` if it cannot be used."""
        text = os.fspath(text)
        if not text.strip() or re.search(r"[\x00-\x1f\x7f]", text):
            shown = without_query(text) if "://" in text else text
            raise InputError(f"{shown!r} is not a usable path: give a path or a URL, without control characters")
        scheme, separator, rest = text.partition("://")
        if not separator or not scheme.isalnum():
            return Location(_absolute_path(text))
        if scheme.lower() == "file":
            return Location.parse(unquote(urlsplit(text).path))
        if scheme.lower() not in _SCHEMES:
            raise InputError(f"{scheme}:// is not supported: give a local path, or an s3:// or https:// URL")
        return Location(f"{scheme.lower()}://{rest}").normalised()

    # Names. None of these makes a request.

    def normalised(self) -> "Location":
        """Return the usual form of a URL that a user gave. Raise ``InputError`` if the backend cannot use it."""
        return self

    def __str__(self) -> str:
        return self.url

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    @property
    def _own_path(self) -> str:
        """The part of the address that ``/`` and ``parent`` change."""
        return str(self)

    def _at(self, path: str) -> "Location":
        """Return the location with another ``_own_path``, and the same query if this has one."""
        return Location(path + self.url[len(self._own_path) :])

    def __truediv__(self, child: str) -> "Location":
        if INSIDE in child or (self.is_http and "#" in child):
            raise InputError(f"{child!r} is not a usable name of a file in {self}: rename it")
        return self._at(f"{self._own_path.rstrip('/')}/{child}")

    @property
    def parent(self) -> "Location":
        """The folder that holds this. The top of an archive is its own parent."""
        return self._at(self._own_path.rpartition("/")[0] or "/")

    def with_name(self, name: str) -> "Location":
        return self.parent / name

    @property
    def root(self) -> "Location":
        """The top of the disk, bucket, server or archive."""
        top = re.match(r"\w+://[^/]*", self._own_path)
        return self._at(top[0] if top else "/")

    @property
    def path_from_root(self) -> str:
        return str(self).removeprefix(str(self.root)).lstrip("/")

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    @property
    def suffix(self) -> str:
        """The name's last suffix with its dot, in lower case."""
        return Path(self.name).suffix.lower()

    @property
    def contents(self) -> "Location":
        """The top folder inside this file, which must be an archive."""
        return Location(self.url + INSIDE)

    @property
    def member(self) -> str | None:
        """The path inside an archive, or None outside any. It is empty for the archive's top folder."""
        return self.url.partition(INSIDE)[2] if INSIDE in self.url else None

    @property
    def outer(self) -> "Location":
        """The archive that this lies in, or else this location itself."""
        return Location(self.url.partition(INSIDE)[0])

    @property
    def local_path(self) -> Path | None:
        """The path by which the system, GDAL or another library can open this directly, if there is one."""
        return None

    @property
    def is_remote(self) -> bool:
        """Whether the bytes come from a server, which may be slow or restarting."""
        return self.outer.local_path is None

    @property
    def is_signed(self) -> bool:
        """Whether the address has a query, which may be a signature for this one file."""
        return self.is_http and "?" in self.url.partition("#")[0]

    @property
    def is_plain(self) -> bool:
        """Whether the address is free of anything that GDAL or a server would read as more than a name."""
        return is_plain_url(self.url) and (self.is_http or "?" not in self.url)

    def resolved(self) -> "Location":
        """Return the location with its symbolic links resolved, where the storage has any."""
        return self

    def is_under(self, root: "Location") -> bool:
        """Tell whether this is ``root`` or lies below it. Symbolic links are resolved, so none leads out of it."""
        return f"{self.outer.resolved()}/".startswith(f"{str(root.resolved()).rstrip('/')}/")

    # Reading

    def size_and_version(self) -> tuple[int, str] | None:
        """Return the file's size in bytes and its ETag or modification time, or None if there is no such file."""
        raise NotImplementedError

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        """Return the whole file, or its bytes from ``start`` up to ``end``. Give both or neither."""
        raise NotImplementedError

    def size(self) -> int | None:
        """Return the file's size in bytes, or None if there is no such file."""
        found = self.size_and_version()
        return found[0] if found else None

    def probe(self) -> tuple[int, str] | None:
        """Return ``size_and_version`` of a file that need not exist. If listing is barred, a refusal gives None."""
        tries = 1 if self.is_signed else 2
        return none_if_hidden(self.size_and_version, lambda: _can_list(self.parent, recheck_period()), tries)

    def exists(self) -> bool:
        """Tell whether a file or a folder is here."""
        return self.size() is not None or next(self.files(), None) is not None

    def open(self) -> BinaryIO:
        """Return the file as a seekable binary stream."""
        if (size := self.size()) is None:
            raise FileNotFoundError(str(self))
        return io.BufferedReader(RangeFile(self.read, size), 1 << 19)

    def verify(self) -> None:
        """Raise ``UnreadableError`` if the storage keeps a checksum of this file, and the file does not match it."""

    def after_redirects(self, permit: Callable[["Location"], object], roots: Sequence[str] | None) -> "Location":
        """Return the address to keep in a plan. ``permit`` sees each hop before it is asked, and raises to refuse it.

        Later redirects may lead only below ``roots``, or anywhere if that is None.
        """
        return self

    # Listing

    def entries(self) -> Iterator[Entry]:
        """Yield the relative name, size and version of each file below this folder, in no set order."""
        return iter(())

    def files(self) -> Iterator[str]:
        """Yield the relative names of all files below this folder, in no set order."""
        return (name for name, _, _ in self.entries())

    def files_near_top(self) -> list[str]:
        """Return the relative names of the files in which to look for a scene.

        A disk or a bucket may hold a huge tree, so there they are only those here and in the first 100 subfolders.
        """
        return list(self.files())

    def folders(self) -> list[str]:
        """Return the names of the folders directly in this one."""
        return sorted({name.partition("/")[0] for name in self.files() if "/" in name})

    def can_list(self) -> bool:
        """Tell whether storage lets us list this folder."""
        with suppress(AccessError):
            next(self.files(), None)
            return self.is_listable
        return False

    def versions(self) -> list[Entry]:
        """Return the name, size and version of this file, or of each file below this folder.

        A Zarr store that cannot be listed is represented by its metadata files.
        """
        if found := self.probe():
            return [(self.name, *found)]
        with suppress(AccessError):
            if listed := list(self.entries()):
                return listed
        if marks := [
            (name, *found) for name in (".zmetadata", ".zarray", "zarr.json") if (found := (self / name).probe())
        ]:
            return marks
        found = self.size_and_version()  # raises the refusal that probing took for absence
        return [(self.name, *found)] if found else []

    def is_directory(self) -> bool:
        """Tell whether this is a directory of a file system. Elsewhere a folder is only a prefix of names."""
        return self.local_path is not None and self.local_path.is_dir()

    def is_missing_directory(self) -> bool:
        """Tell whether this folder has to be made before anything can be written in it."""
        return self.local_path is not None and not self.local_path.is_dir()

    # Writing

    def make_directory(self) -> None:
        """Make this folder and those above it, where the storage has directories."""

    def locked(self) -> AbstractContextManager[bool]:
        """Return a context that locks this folder against other processes, and yields whether the storage has locks.

        Raises ``TimeoutError`` at once if another process holds the lock.
        """
        return nullcontext(False)

    def write(self, content: bytes) -> None:
        """Write or replace the file atomically: a reader never sees a part of it."""
        self._unsupported()

    def create(self, content: bytes) -> None:
        """Write a new file atomically. Of several writers exactly one succeeds; the rest get ``FileExistsError``."""
        self._unsupported()

    def write_pieces(self, pieces: Iterable[bytes], most_bytes: int) -> None:
        """Write the file atomically from a stream of pieces, for content too large to hold in memory."""
        self._unsupported()

    def move_to(self, target: "Location") -> None:
        """Publish this file or folder by renaming it. A folder that it replaces is left beside this one's old name."""
        self._unsupported()

    def copy_files(self, names: Iterable[str], target: "Location") -> None:
        """Copy files from this folder to ``target`` in the same bucket, without their bytes leaving the server."""
        self._unsupported()

    def delete_files(self, names: Iterable[str]) -> None:
        """Delete these files of this folder. They need not exist."""
        self._unsupported()

    def delete_file(self) -> None:
        """Delete this file. It need not exist."""
        self.parent.delete_files([self.name])

    def delete(self) -> None:
        """Delete the file, or the folder and all in it. It need not exist."""
        self.parent.delete_files([*(f"{self.name}/{name}" for name in self.files()), self.name])

    def as_store(self, writing: int | None = None) -> Any:
        """Return an obstore store rooted at this folder, for reading or for ``writing`` so many bytes at once."""
        self._unsupported()

    def _unsupported(self) -> NoReturn:
        raise io.UnsupportedOperation(f"the storage of {self} does not offer this operation")


def without_query(url: str) -> str:
    """Return a URL without its query and fragment."""
    return re.split("[?#]", url)[0]


def is_plain_url(url: str) -> bool:
    """Tell whether a URL's path is free of anything that a server would read as more than a name."""
    return not re.search(r"[?\\<]|/\.\.?(/|;|$)", unquote(unquote(without_query(url))))


def recheck_period() -> int:
    """Return a number that changes every few seconds. A cache that is keyed on it forgets that often."""
    return int(time.monotonic() / _RECHECK_SECONDS)


@cache
def _backend(name: str) -> type[Location]:
    return resolve_name(f"{__package__}.{name}")


def _absolute_path(text: str) -> str:
    if len(os.fsencode(text)) > 3000 or any(len(os.fsencode(name)) > 255 for name in text.split("/")):
        raise InputError(f"{text[:40]}… is too long to be a file's path: check it")
    return os.path.abspath(Path(text).expanduser())  # noqa: PTH100  (links stay as the user named them)


@lru_cache(maxsize=16)
def _can_list(folder: Location, _period: int) -> bool:
    return folder.can_list()
