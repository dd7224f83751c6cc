"""Finding out which files exist, for a reader that tries many names, such as GDAL looking for sidecar files."""

from contextlib import suppress
from functools import lru_cache
from itertools import islice

from stillscene.workers.errors import AccessError
from stillscene.workers.storage.location import Location

_LONGEST_LISTING = 999  # entries that one request gives, less one to tell that there are no more


class Finder:
    """A cache of files' sizes. It lists a small folder once instead of asking for each name in it."""

    def __init__(self) -> None:
        self._sizes: dict[Location, int | None] = {}
        self._listings: dict[Location, dict[str, int] | None] = {}

    def size(self, file: Location) -> int | None:
        """Return a file's size in bytes, or None if it is absent. A fault is raised, never taken for absence."""
        if file.has_cheap_sizes:
            return file.size()
        if (listing := self._listing(file.parent)) is not None:
            return listing.get(file.name)
        if file not in self._sizes:
            found = file.probe()
            self._sizes[file] = found[0] if found else None
        return self._sizes[file]

    def _listing(self, folder: Location) -> dict[str, int] | None:
        """Return the sizes in a folder by name, or None if it is empty, too large or cannot be listed."""
        if folder not in self._listings:
            listing = None
            with suppress(AccessError):
                entries = list(islice(folder.entries(), _LONGEST_LISTING + 1))
                listing = {name: size for name, size, _ in entries} if 0 < len(entries) <= _LONGEST_LISTING else None
            self._listings[folder] = listing
        return self._listings[folder]


@lru_cache(maxsize=16)
def finder_for(_opened_as: str) -> Finder:
    """Return this process's finder for one opening of a scene."""
    return Finder()
