"""Our own errors for what the libraries raise when they cannot read a file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import StorageError, UnreadableError
from stillscene.workers.storage.faults import storage_errors
from stillscene.workers.storage.location import Location


def unreadable(file: Location, reason: str, causes: str = "truncated or corrupt") -> UnreadableError:
    """Return the error for a file that could not be parsed or decoded, with the library's ``reason``."""
    return UnreadableError(f"cannot read {file} ({reason}): it may be {causes}; fetch it again", location=file)


@contextmanager
def array_errors(file: Location, stored_as: str, *untouched: type[Exception]) -> Iterator[None]:
    """Raise ``UnreadableError`` for any error in reading a dataset, except ours and those that are ``untouched``.

    Each library and codec has errors of its own for a damaged file. Zarr also makes its own requests to storage.
    """
    try:
        with storage_errors(file) if stored_as == "Zarr" else nullcontext():
            yield
    except Exception as error:
        if isinstance(error, (InputError, StorageError, *untouched)):
            raise
        raise unreadable(file, " ".join(str(error).split())[:200] or type(error).__name__) from None


def gdal_error(error: Exception, file: Location, mounted_as: str | None) -> Exception:
    """Return our error for one of GDAL's. This is the one place that reads GDAL's messages.

    A VRT makes its own requests, and only the message tells their failure from a damaged file. ``mounted_as`` is the
    path by which GDAL knows the file, if that is not its own.
    """
    reason = str(error.__cause__ or error).splitlines()[0].rstrip(".")
    if found := re.search(r"HTTP (?:response|error) code\D*(5\d\d|429)|CURL error", reason):
        status = int(found[1]) if found[1] else None
        return StorageError(f"storage failed at a file of {file}: {reason}", location=file, status=status)
    reason = reason.replace(mounted_as, file.name) if mounted_as else reason
    return unreadable(file, reason, "truncated, corrupt or no raster")
