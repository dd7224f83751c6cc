"""Any range of a deflated stream, which by itself can only be read from its start."""

import zlib
from bisect import bisect_right
from dataclasses import dataclass
from threading import Lock
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import UnreadableError
from stillscene.workers.storage.range_file import Read

_STEP = 1 << 20  # bytes that are inflated at a time
_FETCH = 4 << 20
_MOST_MARKS = 256  # each holds the inflater's window of 32 KiB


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
    """Leaves marks as it goes, from which a later read can start.

    ``expected`` is the size and CRC-32 of a zip's member. Without it the stream is gzip, which carries its own.
    """

    def __init__(self, name: str, read: Read, stored: int, expected: tuple[int, int] | None) -> None:
        self._name, self._read, self._stored, self._expected = name, read, stored, expected
        self._marks, self._spacing = [_Mark(0, 0, zlib.decompressobj(-15 if expected else 31))], 2 * _STEP
        self._cursor, self._last, self._fetched = self._marks[0].copy(), b"", (0, b"")
        self._is_verified, self._lock = False, Lock()

    def read(self, start: int, end: int) -> bytes:
        """Gives fewer bytes only where the stream ends."""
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
        """Inflates what no read has reached yet, since only the end of the stream shows damage to its middle."""
        if not self._is_verified:
            self.read(1 << 62, 1 << 62)

    def _advance(self) -> bool:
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
        start, content = self._fetched
        if not start <= offset < start + len(content):
            end = min(offset + _FETCH, self._stored)
            start, content = self._fetched = offset, self._read(offset, end) if offset < end else b""
        return content[offset - start : offset - start + (_STEP >> 4)]

    def _damaged(self) -> InputError:
        self._cursor, self._last = self._marks[0].copy(), b""
        return UnreadableError(f"cannot unpack {self._name}: it is truncated or corrupt; fetch it again")
