"""The members of a zip, a tar or a gzip file, read where they lie. Nothing is ever extracted to disk."""

import io
import posixpath
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

from stillscene.filters.core.errors import InputError
from stillscene.workers.storage.inflating import Inflated, damaged
from stillscene.workers.storage.range_file import RangeFile, Read

MOST_MEMBERS = 20_000
LARGEST_UNPACKED = 100 << 30  # bytes
_LARGEST_INDEX = 16 << 20  # bytes that are read at once for a list of members
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b\x08"


def is_archive(head: bytes) -> bool:
    """Tell from a file's first 512 bytes whether it is a zip, a tar or a gzip file."""
    return head.startswith((*_ZIP, _GZIP)) or _is_tar(head)


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


class _Member(NamedTuple):
    size: int
    start: int  # of its bytes; in a zip, of its header
    zipped: zipfile.ZipInfo | None = None


class Archive:
    """The plain files of one archive, with their ``sizes`` in bytes by path.

    Links are left out, and a name is just a key, so none can lead out of the archive.
    """

    def __init__(self, name: str, read: Read, size: int) -> None:
        self._name, self._read, self._size = name, read, size
        self._members: dict[str, _Member] = {}
        self._verified: set[str] = set()
        self._reader = lru_cache(maxsize=16)(self._new_reader)
        try:
            self._index()
        except InputError:
            raise
        except (zipfile.BadZipFile, tarfile.TarError, struct.error, ValueError, NotImplementedError) as error:
            raise damaged(name, f" ({error})") from None
        self.sizes = {path: member.size for path, member in self._members.items()}

    def _index(self) -> None:
        """Find the members, and raise ``InputError`` as soon as they pass the limits."""
        head = self._read(0, min(self._size, 512))
        other_members = self._gzip_members if head.startswith(_GZIP) else self._tar_members
        unpacked = 0
        for count, (path, member) in enumerate(self._zip_members() if head.startswith(_ZIP) else other_members(), 1):
            unpacked += member.size if member else 0
            if count > MOST_MEMBERS or unpacked > LARGEST_UNPACKED:
                raise self._too_large()
            is_macos_metadata = "__MACOSX" in path.split("/") or posixpath.basename(path).startswith("._")
            if member and not is_macos_metadata:
                self._members[posixpath.normpath("/" + path.replace("\\", "/")).lstrip("/")] = member

    def _too_large(self) -> InputError:
        return InputError(
            f"{self._name} is beyond an archive's limits of {MOST_MEMBERS} members and {LARGEST_UNPACKED >> 30} GiB "
            "unpacked: unpack it yourself"
        )

    def _as_file(self) -> RangeFile:
        """Return the archive as a file for zipfile or tarfile, which refuses to read a huge list of members."""

        def read(start: int, end: int) -> bytes:
            if end - start > _LARGEST_INDEX:
                raise self._too_large()
            return self._read(start, end)

        return RangeFile(read, self._size)

    def _zip_members(self) -> Iterator[tuple[str, _Member | None]]:
        for each in zipfile.ZipFile(self._as_file()).infolist():
            is_file = not each.is_dir() and (each.external_attr >> 28) != 0o12  # that mode marks a symbolic link
            yield each.filename, _Member(each.file_size, each.header_offset, each) if is_file else None

    def _tar_members(self) -> Iterator[tuple[str, _Member | None]]:
        with tarfile.open(fileobj=io.BufferedReader(self._as_file(), 2048), mode="r:") as listing:
            for each in listing:
                yield each.name, _Member(each.size, each.offset_data) if each.isreg() and not each.issparse() else None

    def _gzip_members(self) -> Iterator[tuple[str, _Member | None]]:
        """Yield the members of a gzipped tar, or else the one file that the stream holds."""
        stream = Inflated(self._name, self._read, self._size, None)
        self._read, self._size = stream.read, 2 * LARGEST_UNPACKED
        if _is_tar(stream.read(0, 512)):
            yield from self._tar_members()
        size = 0
        while not self._members and (piece := stream.read(size, size + _LARGEST_INDEX)):
            size += len(piece)
            if size > LARGEST_UNPACKED:
                raise self._too_large()
        if size:
            yield self._name.rpartition("/")[2].removesuffix(".gz"), _Member(size, 0)
        elif stream.read(LARGEST_UNPACKED, LARGEST_UNPACKED + 1):  # reaching the end checks the stream's CRC
            raise self._too_large()

    def read(self, path: str, start: int, end: int) -> bytes:
        """Return a member's bytes from ``start`` up to ``end``, or up to its own end."""
        return self._reader(path)(start, min(end, self.sizes[path]))

    def whole(self, path: str) -> bytes:
        """Return all of a member, checked against its checksum if it has one."""
        content = self.read(path, 0, self.sizes[path])
        self._check_sum(path, [content])
        return content

    def verify(self, path: str) -> None:
        """Raise ``UnreadableError`` if a zip's member does not match its checksum."""
        if isinstance(stream := getattr(self._reader(path), "__self__", None), Inflated):
            stream.verify()
        elif path not in self._verified:
            starts = range(0, self.sizes[path], _LARGEST_INDEX)
            self._check_sum(path, (self.read(path, start, start + _LARGEST_INDEX) for start in starts))
            self._verified.add(path)

    def _check_sum(self, path: str, pieces: Iterable[bytes]) -> None:
        zipped = self._members[path].zipped
        if zipped and reduce(lambda crc, piece: zlib.crc32(piece, crc), pieces, 0) != zipped.CRC:
            raise damaged(f"{self._name}/{path}")

    def _new_reader(self, path: str) -> Read:
        """Return a function that reads ranges of a member, and inflates them if need be."""
        size, first, zipped = self._members[path]
        if zipped:
            if zipped.flag_bits & 1 or zipped.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{self._name} is encrypted, or not compressed by deflate: unpack it yourself")
            # The data follows a header of 30 bytes, which ends with the lengths of two more fields.
            first += 30 + sum(struct.unpack("<HH", self._read(first + 26, first + 30).ljust(4, b"\0")))

        def stored(start: int, end: int) -> bytes:
            return self._read(first + start, first + end) if start < end else b""

        if zipped and zipped.compress_type == zipfile.ZIP_DEFLATED:
            return Inflated(f"{self._name}/{path}", stored, zipped.compress_size, (size, zipped.CRC)).read
        return stored
