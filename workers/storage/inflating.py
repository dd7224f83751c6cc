"""Reading any range of a deflated stream, which by itself can only be read from its start."""

import zlib
from bisect import bisect_right
from dataclasses import dataclass
from threading import Lock
from typing import Any

from stillscene.workers.errors import UnreadableError
from stillscene.workers.storage.range_file import Read

_STEP = 1 << 20  # bytes that are inflated at a time
_FETCH = 4 << 20  # compressed bytes that are read at a time
_MOST_MARKS = 256  # each holds the inflater's window of 32 KiB


def damaged(name: str, detail: str = "") -> UnreadableError:
    """Return the error for an archive or a member that cannot be unpacked."""
    return UnreadableError(f"cannot unpack {name}{detail}: it is truncated or corrupt; fetch it again", location=name)


@dataclass
class _Mark:
    """The inflater as it stands after ``position`` bytes have come out, for which ``offset`` bytes went in."""

    position: int
    offset: int
    inflater: Any
    checksum: int = 0

    def copy(self) -> "_Mark":
        return _Mark(self.position, self.offset, self.inflater.copy(), self.checksum)


class Inflated:
    """A deflated stream of ``stored`` bytes. It keeps marks as it is read, from which a later read can start.

    ``expected`` is the size and CRC-32 of a zip's member. Without it the stream is gzip, which carries its own.
    """

    def __init__(self, name: str, read: Read, stored: int, expected: tuple[int, int] | None) -> None:
        self._name, self._read, self._stored, self._expected = name, read, stored, expected
        self._marks = [_Mark(0, 0, zlib.decompressobj(-15 if expected else 31))]  # raw deflate, or gzip
        self._spacing = 2 * _STEP
        self._cursor, self._last = self._marks[0].copy(), b""  # the inflater, and what it gave last
        self._fetched = (0, b"")
        self._is_verified = False
        self._lock = Lock()

    def read(self, start: int, end: int) -> bytes:
        """Return the inflated bytes from ``start`` up to ``end``, or fewer where the stream ends."""
        with self._lock:
            mark = self._marks[bisect_right(self._marks, start, key=lambda each: each.position) - 1]
            if not mark.position <= self._cursor.position <= start + len(self._last):
                self._cursor, self._last = mark.copy(), b""
            parts = []
            while True:
                first = self._cursor.position - len(self._last)
                parts.append(self._last[max(start - first, 0) : max(end - first, 0)])
                if self._cursor.position >= end or not self._advance():
                    return b"".join(parts)

    def verify(self) -> None:
        """Inflate what no read has reached yet, since only the end of the stream shows damage to its middle."""
        if not self._is_verified:
            self.read(1 << 62, 1 << 62)

    def _inflate_step(self) -> bytes:
        """Return the next inflated bytes, or none at the end of the stream."""
        cursor, content = self._cursor, b""
        while not content:
            if cursor.inflater.eof:
                if self._expected or self._input(cursor.offset)[:1] != b"\x1f":
                    break
                cursor.inflater = zlib.decompressobj(31)  # gzip streams may follow one another
            given = self._input(cursor.offset)
            try:
                content = cursor.inflater.decompress(given, _STEP)
            except zlib.error:
                raise self._damaged() from None
            left = cursor.inflater.unused_data if cursor.inflater.eof else cursor.inflater.unconsumed_tail
            cursor.offset += len(given) - len(left)
            if not content and not given and not cursor.inflater.eof:
                raise self._damaged()
        return content

    def _advance(self) -> bool:
        """Move the cursor on by one step, leave a mark if one is due, and tell whether the stream had more."""
        cursor, content = self._cursor, self._inflate_step()
        if not content:
            if self._expected and self._expected != (cursor.position, cursor.checksum):
                raise self._damaged()
            self._is_verified = True
            return False
        cursor.position, cursor.checksum = cursor.position + len(content), zlib.crc32(content, cursor.checksum)
        if self._expected and cursor.position > self._expected[0]:
            raise self._damaged()
        self._last = content
        if cursor.position >= self._marks[-1].position + self._spacing:
            self._marks.append(cursor.copy())
            if len(self._marks) > _MOST_MARKS:
                self._marks, self._spacing = self._marks[::2], 2 * self._spacing
        return True

    def _input(self, offset: int) -> bytes:
        """Return the next compressed bytes from ``offset``, fetching more if they are not at hand."""
        start, content = self._fetched
        if not start <= offset < start + len(content):
            end = min(offset + _FETCH, self._stored)
            start, content = self._fetched = offset, self._read(offset, end) if offset < end else b""
        return content[offset - start : offset - start + (_STEP >> 4)]

    def _damaged(self) -> UnreadableError:
        """Rewind, since the inflater is now unusable, and return the error to raise."""
        self._cursor, self._last = self._marks[0].copy(), b""
        return damaged(self._name)
