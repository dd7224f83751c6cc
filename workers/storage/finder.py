"""Finding out which files exist, for a reader that tries many names, such as GDAL looking for sidecar files."""

from contextlib import suppress
from functools import cache, lru_cache
from itertools import islice

from stillscene.workers.errors import AccessError
from stillscene.workers.storage.location import Location

_LONGEST_LISTING = 999  # entries that one request gives, less one to tell that there are no more


class Finder:
    """A cache of files' sizes. It lists a small folder once instead of asking for each name in it."""

    def __init__(self) -> None:
        self._probed_size = cache(_probed_size)
        self._listing = cache(_listing)

    def size(self, file: Location) -> int | None:
        """Return a file's size in bytes, or None if it is absent. A fault is raised, never taken for absence."""
        if file.has_cheap_sizes:
            return file.size()
        if (listing := self._listing(file.parent)) is not None:
            return listing.get(file.name)
        return self._probed_size(file)


def _probed_size(file: Location) -> int | None:
    found = file.probe()
    return found[0] if found else None


def _listing(folder: Location) -> dict[str, int] | None:
    """Return the sizes in a folder by name, or None if it is empty, too large or cannot be listed."""
    with suppress(AccessError):
        entries = list(islice(folder.entries(), _LONGEST_LISTING + 1))
        if 0 < len(entries) <= _LONGEST_LISTING:
            return {name: size for name, size, _ in entries}
    return None


@lru_cache(maxsize=16)
def finder_for(_opened_as: str) -> Finder:
    """Return this process's finder for one opening of a scene."""
    return Finder()
