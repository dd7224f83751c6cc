"""A read-only Zarr store where obstore cannot serve: on the web, in an archive, or in a bucket that bars listing."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.storage import MemoryStore

from stillscene.workers.errors import AccessError
from stillscene.workers.storage.location import Location


class UnlistedStore(MemoryStore):
    """Only an archive can be listed. ``mark`` is a file of the store that is known to exist."""

    def __init__(self, root: Location, mark: Location | None) -> None:
        super().__init__(read_only=True)
        self._root, self._mark = root, mark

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
        """Such storage refuses a chunk that was never written. It is the right to read that ended if the mark fails."""
        for _ in range(2):
            try:
                return self._read(key, part)
            except FileNotFoundError:
                break
            except AccessError:
                if not self._mark or not self._mark.size():
                    raise
        return None

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await asyncio.to_thread(self._content, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        names = (self._root / prefix).files() if self._root.member is not None else ()
        for name in sorted({name.partition("/")[0] for name in names}):
            yield name
