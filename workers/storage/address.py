"""The name of a file or folder, and what can be told from it without a request."""

import os
import posixpath
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from stillscene.filters.core.errors import InputError
from stillscene.workers.storage import web

_INSIDE = "\x1f"  # between an archive's address and a member's name; no name that a user gives can hold it


@dataclass(frozen=True, repr=False)
class Address:
    """An absolute local path, ``s3://bucket/key``, a read-only web address, or a member of an archive at any of them.

    A web address keeps its query, which may be a signature, and passes it on to the files around it. It never shows it.
    """

    url: str

    @classmethod
    def parse(cls, text: str | os.PathLike[str]) -> Self:
        """Normalise a path or URL that a user gave. Raises ``InputError`` if it cannot be used."""
        text = os.fspath(text)
        if not text.strip() or re.search(r"[\x00-\x1f\x7f]", text):
            shown = web.without_query(text) if "://" in text else text
            raise InputError(f"{shown!r} is not a usable path: give a path or a URL, without control characters")
        scheme, separator, rest = text.partition("://")
        if not separator or not scheme.isalnum():
            if len(os.fsencode(text)) > 3000 or any(len(os.fsencode(name)) > 255 for name in text.split("/")):
                raise InputError(f"{text[:40]}… is too long to be a file's path: check it")
            return cls(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100  (links stay as the user named them)
        if scheme.lower() == "file":
            return cls.parse(unquote(urlsplit(text).path))
        if scheme.lower() in ("http", "https"):
            path, mark, query = rest.partition("#")[0].partition("?")
            if "@" in path.partition("/")[0]:
                raise InputError("a URL with a password would be kept in records and logs: give one without")
            return cls(f"{scheme.lower()}://{path.rstrip('/')}{mark}{query}")
        if scheme.lower() != "s3":
            raise InputError(f"{scheme}:// is not supported: give a local path, or an s3:// or https:// URL")
        bucket, *keys = rest.rstrip("/").split("/")
        if not re.fullmatch(r"[\w.-]+", bucket) or {"", ".", ".."} & {bucket, *keys}:
            raise InputError("an S3 URL has the form s3://bucket/key, with no credentials and no empty, . or .. part")
        return cls("/".join(["s3:/", bucket, *keys]))

    def __str__(self) -> str:
        if self.member is not None:
            return f"{self.outer}/{self.member}".rstrip("/")
        return web.without_query(self.url) if self.is_web else self.url

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def _at(self, path: str) -> Self:
        """Gives another path with the same query, or another member of the same archive."""
        if self.member is not None:
            return type(self)(self.outer.url + _INSIDE + posixpath.normpath(f"/{path}").lstrip("/"))
        return type(self)(path + self.url[len(str(self)) :])

    @property
    def _path(self) -> str:
        return str(self) if self.member is None else self.member

    def __truediv__(self, child: str) -> Self:
        if _INSIDE in child or (self.is_web and "#" in child):
            raise InputError(f"{child!r} is not a usable name of a file in {self}: rename it")
        return self._at(f"{self._path.rstrip('/')}/{child}")

    @property
    def parent(self) -> Self:
        """The top of an archive is its own parent."""
        return self._at(self._path.rpartition("/")[0] or "/")

    def with_name(self, name: str) -> Self:
        return self.parent / name

    @property
    def root(self) -> Self:
        """The top of the disk, bucket, server or archive."""
        return self._at("/" if self.is_local or self.member is not None else "/".join(str(self).split("/")[:3]))

    @property
    def path_from_root(self) -> str:
        return str(self).removeprefix(str(self.root)).lstrip("/")

    @property
    def contents(self) -> Self:
        """The folder at the top of the archive that this file is."""
        return type(self)(self.url + _INSIDE)

    @property
    def member(self) -> str | None:
        """The path inside an archive, if this lies in one."""
        return self.url.partition(_INSIDE)[2] if _INSIDE in self.url else None

    @property
    def outer(self) -> Self:
        """The archive that this lies in, or else itself."""
        return type(self)(self.url.partition(_INSIDE)[0])

    @property
    def is_local(self) -> bool:
        return self.url.startswith("/") and self.member is None

    @property
    def is_web(self) -> bool:
        return self.url.startswith("http") and self.member is None

    @property
    def is_signed(self) -> bool:
        return self.is_web and "?" in self.url.partition("#")[0]

    @property
    def path(self) -> Path:
        return Path(self.url)

    @property
    def bucket_and_key(self) -> tuple[str, str]:
        bucket, _, key = self.url.removeprefix("s3://").partition("/")
        return bucket, key.rstrip("/")

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    def is_under(self, root: "Address") -> bool:
        """Tell whether this is ``root`` or lies below it. Symbolic links are resolved, so none leads out of it."""
        if self.outer.is_local and root.is_local:
            return self.outer.path.resolve().is_relative_to(root.path.resolve())
        return f"{self.outer}/".startswith(f"{root}/")
