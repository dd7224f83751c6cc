"""Files and folders, on local disk or in object storage, behind one small type."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import obstore
from obstore.exceptions import AlreadyExistsError, BaseError, PermissionDeniedError, UnauthenticatedError
from obstore.store import LocalStore, S3Store

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import DiskFullError, StorageError
from stillscene.workers.storage import s3, web

REQUESTS_AT_ONCE = 8
_RETRY: Any = {"max_retries": 4, "retry_timeout": timedelta(seconds=20)}


@dataclass(frozen=True)
class Location:
    """A location is an absolute local path, ``s3://bucket/key``, or a read-only web address."""

    url: str

    @classmethod
    def parse(cls, text: str | os.PathLike[str]) -> "Location":
        """Normalise a path or URL that a user gave. Raises ``InputError`` if it cannot be used."""
        text = os.fspath(text)
        if not text.strip() or re.search(r"[\x00-\x1f\x7f]", text):
            raise InputError(f"{text!r} is not a usable path: give a path or a URL, without control characters")
        scheme, separator, rest = text.partition("://")
        if not separator or not scheme.isalnum():
            if len(os.fsencode(text)) > 3000 or any(len(os.fsencode(name)) > 255 for name in text.split("/")):
                raise InputError(f"{text[:40]}… is too long to be a file's path: check it")
            return cls(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100  (links stay as the user named them)
        if scheme.lower() == "file":
            return cls.parse(unquote(urlsplit(text).path))
        if scheme.lower() in ("http", "https"):
            if "@" in rest.partition("/")[0]:
                raise InputError("a URL with a password would be kept in records and logs: give one without")
            return cls(f"{scheme.lower()}://{rest.partition('#')[0].rstrip('/')}")
        if scheme.lower() != "s3":
            raise InputError(f"{scheme}:// is not supported: give a local path, or an s3:// or https:// URL")
        bucket, *keys = rest.rstrip("/").split("/")
        if not re.fullmatch(r"[\w.-]+", bucket) or {"", ".", ".."} & {bucket, *keys}:
            raise InputError("an S3 URL has the form s3://bucket/key, with no credentials and no empty, . or .. part")
        return cls("/".join(["s3:/", bucket, *keys]))

    def __str__(self) -> str:
        return web.without_query(self.url) if self.is_web else self.url

    def __truediv__(self, child: str) -> "Location":
        return Location(f"{str(self).rstrip('/')}/{child}")

    @property
    def is_local(self) -> bool:
        return self.url.startswith("/")

    @property
    def is_web(self) -> bool:
        return self.url.startswith("http")

    @property
    def path(self) -> Path:
        return Path(self.url)

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @property
    def parent(self) -> "Location":
        return Location(str(self).rpartition("/")[0] or "/")

    def is_under(self, root: "Location") -> bool:
        """Tell whether this is ``root`` or lies below it. Symbolic links are resolved, so none leads out of it."""
        if self.is_local and root.is_local:
            return self.path.resolve().is_relative_to(root.path.resolve())
        return f"{self.url}/".startswith(f"{root.url}/")

    def as_store(self) -> Any:
        """Return an obstore store rooted at this folder."""
        if self.is_local:
            return LocalStore(self.path)
        bucket, _, key = self.url.removeprefix("s3://").partition("/")
        return S3Store(bucket, prefix=key or None, retry_config=_RETRY, **s3.obstore_options())

    @contextmanager
    def _request(self) -> Iterator[tuple[Any, str]]:
        """Provide the obstore store and key of this location, and translate the errors of requests to them."""
        root, key = ("/", self.url[1:]) if self.is_local else re.split(r"(?<=[^:/])/", f"{self.url}/", maxsplit=1)
        with storage_errors(self):
            yield _root_store(root, repr(s3.obstore_options())), key.rstrip("/")

    def size(self) -> int | None:
        """Return the file's size in bytes, or None if there is no such file."""
        return found[0] if (found := self.size_and_version()) else None

    def size_and_version(self) -> tuple[int, str] | None:
        """Return the file's size in bytes and its ETag or modification time, or None if there is no such file."""
        if self.is_web:
            return web.size_and_version(self.url)
        if self.is_local:
            return (self.path.stat().st_size, str(self.path.stat().st_mtime_ns)) if os.path.isfile(self.url) else None  # noqa: PTH113
        with suppress(FileNotFoundError), self._request() as (store, key):
            return ((head := store.head(key))["size"], head["e_tag"]) if key else None
        return None

    def exists(self) -> bool:
        """Tell whether a file or a folder is here."""
        if self.is_local:
            return os.path.lexists(self.url)
        return self.size() is not None or next(self.files(), None) is not None

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        """Return the whole file, or its bytes from ``start`` up to ``end``. Give both or neither."""
        if self.is_web:
            return web.read(self.url, start, end)
        if self.is_local:  # obstore would hand each small read to another thread
            with storage_errors(self), self.path.open("rb") as file:
                return file.read() if start is None or end is None else os.pread(file.fileno(), end - start, start)
        with self._request() as (store, key):
            return bytes(store.get(key).bytes() if start is None else store.get_range(key, start=start, end=end))

    def write(self, content: bytes) -> None:
        """Write or replace the file atomically: a reader never sees a part of it."""
        with self._request() as (store, key):
            store.put(key, content, use_multipart=False)

    def create(self, content: bytes) -> None:
        """Write a new file atomically. Of several writers exactly one succeeds; the rest get ``FileExistsError``."""
        with self._request() as (store, key):
            store.put(key, content, mode="create")

    def write_pieces(self, pieces: Iterable[bytes]) -> None:
        """Write the file atomically from a stream of pieces, for content too large to hold in memory."""
        with self._request() as (store, key):
            writer = obstore.open_writer(store, key, buffer_size=16 << 20, max_concurrency=4)
            for piece in pieces:
                writer.write(piece)
            writer.close()

    def files(self) -> Iterator[str]:
        """Yield the relative names of all files below this folder, in no set order."""
        return (name for name, _ in self._listing())

    def versions(self) -> list[tuple[str, int, str]]:
        """Return the name, size and version of this file, or of each file below this folder."""
        if found := self.size_and_version():
            return [(self.name, *found)]
        return [(name, entry["size"], entry["e_tag"] or str(entry["last_modified"])) for name, entry in self._listing()]

    def _listing(self) -> Iterator[tuple[str, Any]]:
        if self.is_web:
            return
        with suppress(FileNotFoundError), self._request() as (store, key):
            for page in store.list(key or None, chunk_size=1000):
                yield from ((entry["path"][len(key) :].lstrip("/"), entry) for entry in page)

    def files_near_top(self) -> list[str]:
        """List the files in this folder and its first 100 subfolders, without walking a tree that may be huge."""
        with self._request() as (store, key):
            top = store.list_with_delimiter(key or None)
            listings = [top, *(store.list_with_delimiter(prefix) for prefix in top["common_prefixes"][:100])]
            return [entry["path"][len(key) :].lstrip("/") for listing in listings for entry in listing["objects"]]

    def folders(self) -> list[str]:
        """Return the names of the folders directly in this one."""
        with suppress(FileNotFoundError), self._request() as (store, key):
            return [
                prefix.rstrip("/").rpartition("/")[2]
                for prefix in store.list_with_delimiter(key or None)["common_prefixes"]
            ]
        return []

    def delete(self) -> None:
        """Delete the file, or the folder and all in it. It need not exist."""
        if self.is_local and self.path.is_dir() and not self.path.is_symlink():
            shutil.rmtree(self.path, ignore_errors=True)
        elif self.is_local:
            self.path.unlink(missing_ok=True)
        else:
            self.delete_files(list(self.files()))
            self.parent.delete_files([self.name])

    def delete_files(self, names: Iterable[str]) -> None:
        with suppress(FileNotFoundError), self._request() as (store, key):
            store.delete([f"{key}/{name}".lstrip("/") for name in names])

    def copy_files(self, names: Iterable[str], target: "Location") -> None:
        """Copy files from this folder to ``target`` in the same bucket, without their bytes leaving the server."""
        with (
            self._request() as (store, key),
            target._request() as (_, to),
            ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool,
        ):
            list(pool.map(lambda name: store.copy(f"{key}/{name}", f"{to}/{name}"), names))


@contextmanager
def storage_errors(where: object) -> Iterator[None]:
    """Translate obstore's and the system's errors into one-line errors whose type says whether a retry can help."""
    try:
        yield
    except AlreadyExistsError:
        raise FileExistsError(str(where)) from None
    except (PermissionDeniedError, UnauthenticatedError):
        raise InputError(f"access to {where} was refused: check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY") from None
    except (BaseError, OSError) as error:
        reason = (str(error).splitlines() or [""])[0]
        if re.search("No space left|quota exceeded|File too large", reason, re.IGNORECASE):
            raise DiskFullError(
                "the disk is full where the result is being written: free some space, or write elsewhere"
            ) from None
        if isinstance(error, FileNotFoundError | StorageError | DiskFullError):
            raise
        raise StorageError(f"storage failed at {where}: {reason}") from None


@cache
def _root_store(root: str, _options: str) -> Any:
    """Return a cached store, so that its connections are reused. ``_options`` serves only as part of the cache key."""
    return Location(root).as_store()
