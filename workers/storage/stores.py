"""What the backends that obstore serves have in common. One for another cloud would start from this class."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Entry, Location
from stillscene.workers.storage.retries import Answer

_PAGE = 1000  # entries of a listing that one request gives
_MOST_SUBFOLDERS = 100


class StoreLocation(Location):
    """A key in an obstore store. A subclass provides ``_ask``, ``as_store`` and ``write_pieces``."""

    is_writable = has_store = True

    @cached_property
    def key(self) -> str:
        """The path from the top of the store."""
        return self.path_from_root.rstrip("/")

    def _ask(self, request: Callable[[Any], Answer], writing: int | None = None) -> Answer:
        """Call ``request`` with the store, and translate its errors. ``writing`` is the number of bytes it sends."""
        raise NotImplementedError

    def size_and_version(self) -> tuple[int, str] | None:
        with suppress(FileNotFoundError):
            if self.key:
                head = self._ask(lambda store: store.head(self.key))
                return head["size"], head["e_tag"]
        return None

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        if start is None:
            return self._ask(lambda store: bytes(store.get(self.key).bytes()))
        return self._ask(lambda store: bytes(store.get_range(self.key, start=start, end=end)))

    def entries(self) -> Iterator[Entry]:
        def first_page(store: Any) -> tuple[Any, Any]:
            pages = store.list(self.key or None, chunk_size=_PAGE)
            return pages, next(pages, ())

        with suppress(FileNotFoundError):
            pages, page = self._ask(first_page)
            while page:
                yield from (self._entry(each) for each in page)
                page = self._ask(lambda _: next(pages, ())) if len(page) >= _PAGE else ()

    def _entry(self, listed: Any) -> Entry:
        name = listed["path"][len(self.key) :].lstrip("/")
        return name, listed["size"], listed["e_tag"] or str(listed["last_modified"])

    def _children(self, key: str) -> Any:
        return self._ask(lambda store: store.list_with_delimiter(key or None))

    def files_near_top(self) -> list[str]:
        top = self._children(self.key)
        listings = [top, *map(self._children, top["common_prefixes"][:_MOST_SUBFOLDERS])]
        return [self._entry(each)[0] for listing in listings for each in listing["objects"]]

    def folders(self) -> list[str]:
        with suppress(FileNotFoundError):
            return [prefix.rstrip("/").rpartition("/")[2] for prefix in self._children(self.key)["common_prefixes"]]
        return []

    def write(self, content: bytes) -> None:
        self._ask(lambda store: store.put(self.key, content, use_multipart=False), len(content))

    def create(self, content: bytes) -> None:
        self._ask(lambda store: store.put(self.key, content, mode="create"), len(content))

    def delete_files(self, names: Iterable[str]) -> None:
        if keys := [(self / name).path_from_root for name in names]:
            with suppress(FileNotFoundError):
                self._ask(lambda store: store.delete(keys))

    def copy_files(self, names: Iterable[str], target: Location) -> None:
        def copy(name: str) -> None:
            self._ask(lambda store: store.copy((self / name).path_from_root, (target / name).path_from_root))

        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list(pool.map(copy, names))
