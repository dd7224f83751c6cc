"""A read-only Zarr store where obstore cannot serve: on the web, in an archive, or in a bucket that bars listing."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.storage import MemoryStore, ObjectStore

from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import none_if_hidden


class UnlistedStore(MemoryStore):
    """A store that reads each key through ``Location``. Unless it ``can_list``, its folders appear empty.

    ``mark`` is a file of the store that is known to exist.
    """

    def __init__(self, root: Location, mark: Location | None, can_list: bool) -> None:
        super().__init__(read_only=True)
        self._root, self._mark, self._can_list = root, mark, can_list

    def _read(self, key: str, part: Any) -> bytes:
        file = self._root / key
        match part:
            case RangeByteRequest():
                return file.read(part.start, part.end)
            case OffsetByteRequest() | SuffixByteRequest():
                if not (size := file.size()):
                    raise FileNotFoundError(key)
                return file.read(part.offset if isinstance(part, OffsetByteRequest) else size - part.suffix, size)
        return file.read()

    def _content(self, key: str, part: Any) -> bytes | None:
        """Return the bytes of a key, or None if it was never written.

        Storage that bars listing answers "access denied" for an absent key. So a refusal counts as absence if it
        comes twice while the mark can still be read. Otherwise access has really been lost.
        """
        with suppress(FileNotFoundError):
            return none_if_hidden(lambda: self._read(key, part), lambda: not (self._mark and self._mark.size()))
        return None

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await asyncio.to_thread(self._content, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        names = (self._root / prefix).files() if self._can_list else ()
        for name in sorted({name.partition("/")[0] for name in names}):
            yield name


def store_at(root: Location, mark: Location | None) -> Any:
    """Return a read-only Zarr store for a folder: obstore's if it can list the folder, or else an ``UnlistedStore``."""
    can_list = not root.is_remote or root.can_list()
    if root.has_store and can_list:
        return ObjectStore(root.as_store(), read_only=True)
    return UnlistedStore(root, mark, can_list)
