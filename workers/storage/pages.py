"""A reader's many small reads of a remote file, as a few requests. Each process keeps the pages that it last read."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from threading import Lock

from stillscene.workers.storage.faults import failure
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import request_tries

_PAGE = 1 << 16
_MOST_KEPT, _MOST_AHEAD, _WIDEST_GAP = 512, 64, 4  # in pages
_READ_WHOLE = 32 * _PAGE  # up to this size, a second request would cost more than the bytes
_kept: OrderedDict[tuple[Hashable, int], bytes] = OrderedDict()
_keeping = Lock()


class PagedFile:
    """``opened_as`` is unique to one opening of a scene, so that no page outlives the file's version."""

    def __init__(self, file: Location, size: int, opened_as: str) -> None:
        self.size, self._file, self._key = size, file, (opened_as, file.url)
        self._following, self._ahead = -1, 0

    def read(self, start: int, end: int) -> bytes:
        return self.read_ranges([(start, end)])[0]

    def read_ranges(self, ranges: Iterable[tuple[int, int]]) -> list[bytes]:
        """Gives fewer bytes only where the file ends."""
        spans = [(start, min(end, self.size)) for start, end in ranges]
        pages = self._pages(sorted({number for span in spans for number in _numbers(*span)}))
        return [
            b"".join(
                pages[number][max(start - number * _PAGE, 0) : end - number * _PAGE] for number in _numbers(start, end)
            )
            for start, end in spans
        ]

    def _pages(self, numbers: list[int]) -> dict[int, bytes]:
        with _keeping:
            pages = {number: _kept[self._key, number] for number in numbers if (self._key, number) in _kept}
        runs: list[list[int]] = []
        for number in (number for number in numbers if number not in pages):
            if runs and number - runs[-1][1] <= _WIDEST_GAP:
                runs[-1][1] = number + 1
            else:
                runs.append([number, number + 1])
        for first, last in [[0, 1 + self.size // _PAGE]] if runs and self.size <= _READ_WHOLE else runs:
            # A reader that goes straight on, as through strips, gets more each time.
            self._ahead = min(2 * self._ahead + 1, _MOST_AHEAD) if first == self._following else 0
            self._following = last + self._ahead
            start, end = first * _PAGE, min(self._following * _PAGE, self.size)
            content = self._whole_range(start, end)
            pages |= {first + at // _PAGE: content[at : at + _PAGE] for at in range(0, len(content), _PAGE)}
        with _keeping:
            for number, page in pages.items():
                _kept[self._key, number] = page
                _kept.move_to_end((self._key, number))
            while len(_kept) > _MOST_KEPT:
                _kept.popitem(last=False)
        return pages

    def _whole_range(self, start: int, end: int) -> bytes:
        for _ in request_tries():
            if len(content := self._file.read(start, end)) == end - start:
                return content
        raise failure(self._file, f"it gave {len(content)} of {end - start} bytes")


def _numbers(start: int, end: int) -> range:
    return range(start // _PAGE, -(-end // _PAGE)) if start < end else range(0)
