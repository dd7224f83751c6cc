"""A read-only Zarr store on a web server, which cannot be listed."""

import asyncio
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.storage import MemoryStore

from stillscene.workers.storage.location import Location


class WebStore(MemoryStore):
    """Empty to a listing; obstore's HTTP store is not used because it follows redirects."""

    def __init__(self, root: Location) -> None:
        super().__init__(read_only=True)
        self._root = root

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

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        try:
            return prototype.buffer.from_bytes(await asyncio.to_thread(self._read, key, byte_range))
        except FileNotFoundError:
            return None
