"""Which files exist, for a reader that guesses at many names. Nothing is asked twice."""

from contextlib import suppress
from functools import lru_cache
from itertools import islice

from stillscene.workers.errors import AccessError
from stillscene.workers.storage.location import Location

_LONGEST_LISTING = 999  # what one request gives


class Finder:
    def __init__(self) -> None:
        self._sizes: dict[Location, int | None] = {}
        self._listings: dict[Location, dict[str, int] | None] = {}

    def size(self, file: Location) -> int | None:
        """Gives None for a file that is absent. A fault of the storage is raised, and never taken for that."""
        if file.has_cheap_sizes:
            return file.size()
        if (listing := self._listing(file.parent)) is not None:
            return listing.get(file.name)
        if file not in self._sizes:
            self._sizes[file] = found[0] if (found := file.probe()) else None
        return self._sizes[file]

    def _listing(self, folder: Location) -> dict[str, int] | None:
        if folder not in self._listings:
            listing = None
            with suppress(AccessError):
                entries = list(islice(folder.entries(), _LONGEST_LISTING + 1))
                listing = {name: size for name, size, _ in entries} if 0 < len(entries) <= _LONGEST_LISTING else None
            self._listings[folder] = listing
        return self._listings[folder]


@lru_cache(maxsize=16)
def finder_for(_opened_as: str) -> Finder:
    """Gives the one finder of this process for one opening of a scene."""
    return Finder()
