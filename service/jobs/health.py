"""Whether the store can be trusted and written to, and the room that is set aside for when it is full."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import DiskFullError
from stillscene.workers.storage.location import Location

Result = TypeVar("Result")
_RESERVE = 1 << 20  # bytes: enough for the records of some dismissals
_TRIAL = 16 << 10  # bytes: an empty file would fit on a full disk


class StoreHealth:
    """The checks on a store, and its reserve: a file that is deleted to make room when the store is full."""

    def __init__(self, root: Location) -> None:
        self._root, self._reserve = root, root / "probes/ready"
        self._is_trusted = False

    def check(self) -> None:
        """Raise if the store takes no write, or lets a create-only write replace a file, as some S3 servers do."""
        self.restore_reserve()
        file = self._root / "probes" / secrets.token_hex(8)
        try:
            file.create(secrets.token_bytes(_TRIAL))
            if not self._is_trusted:
                self._check_refuses(file)
        finally:
            file.delete_file()

    def restore_reserve(self) -> None:
        """Write the reserve if it is missing, or raise ``DiskFullError``. Call this before storing new work."""
        if self._reserve.size() != _RESERVE:
            self._reserve.write(secrets.token_bytes(_RESERVE))

    def check_readable(self) -> None:
        """Raise if the store does not answer a read."""
        self._reserve.size()

    def _check_refuses(self, existing: Location) -> None:
        """Raise ``InputError`` unless the store refuses to create a file that exists."""
        try:
            existing.create(b"second")
        except FileExistsError:
            self._is_trusted = True
            return
        raise InputError(
            f"{self._root} lets a create-only write replace a file, so jobs would not be safe: use a store that "
            "honours If-None-Match"
        )

    def despite_fullness(self, write: Callable[[], Result], free: Callable[[], object] = lambda: None) -> Result:
        """Return the result of a small ``write`` that will lead to more room, such as a dismissal.

        If the store is full, delete the reserve and try again. If it still is, call ``free`` and try once more.
        """
        for make_room in self._reserve.delete_file, free:
            with suppress(DiskFullError):
                return write()
            make_room()
        return write()
