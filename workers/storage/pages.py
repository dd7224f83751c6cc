"""A page cache that turns many small reads of a remote file into a few requests. Each process has its own."""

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
    """A remote file of ``size`` bytes that is read through the cache.

    ``opened_as`` is unique to one opening of a scene, so that no page outlives the file's version.
    """

    def __init__(self, file: Location, size: int, opened_as: str) -> None:
        self.size, self._file, self._key = size, file, (opened_as, file.url)
        self._following = -1  # the page after the last one that was fetched
        self._ahead = 0  # the pages that were then fetched beyond those wanted

    def read(self, start: int, end: int) -> bytes:
        return self.read_ranges([(start, end)])[0]

    def read_ranges(self, ranges: Iterable[tuple[int, int]]) -> list[bytes]:
        """Return the bytes of each (start, end), or fewer where the file ends."""
        spans = [(start, min(end, self.size)) for start, end in ranges]
        pages = self._pages(sorted({number for span in spans for number in _page_numbers(*span)}))
        return [
            b"".join(
                pages[number][max(start - number * _PAGE, 0) : end - number * _PAGE]
                for number in _page_numbers(start, end)
            )
            for start, end in spans
        ]

    def _pages(self, numbers: list[int]) -> dict[int, bytes]:
        """Return at least these pages by number, from the cache or else from storage."""
        with _keeping:
            pages = {number: _kept[self._key, number] for number in numbers if (self._key, number) in _kept}
        missing = [number for number in numbers if number not in pages]
        for first, last in self._runs(missing):
            # Read further ahead each time that a reader goes straight on, as it does through strips.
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

    def _runs(self, numbers: list[int]) -> list[list[int]]:
        """Return the [first, end) pages of each request that fetches these sorted pages, bridging small gaps."""
        if numbers and self.size <= _READ_WHOLE:
            return [[0, 1 + self.size // _PAGE]]
        runs: list[list[int]] = []
        for number in numbers:
            if runs and number - runs[-1][1] <= _WIDEST_GAP:
                runs[-1][1] = number + 1
            else:
                runs.append([number, number + 1])
        return runs

    def _whole_range(self, start: int, end: int) -> bytes:
        """Return a range of the file, asking again if storage sends less."""
        for _ in request_tries():
            if len(content := self._file.read(start, end)) == end - start:
                return content
        raise failure(self._file, f"it gave {len(content)} of {end - start} bytes")


def _page_numbers(start: int, end: int) -> range:
    return range(start // _PAGE, -(-end // _PAGE)) if start < end else range(0)
