"""A GDAL virtual file system through which GDAL reads any ``Location`` that is not a local file.

GDAL's own network code follows any redirect, knows only one S3 region, and treats a failed request as a missing file.
rasterio's openers avoid that, but are bound to one thread, and cannot report the end of a text file, which loses world
files and RPCs. So the callbacks here are installed directly, as a plug-in of GDAL's C API (see ``gdal_plugin``).
"""

import ctypes
import os
import posixpath
import uuid
from collections.abc import Callable, Mapping
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_size_t, c_uint64, c_void_p
from dataclasses import dataclass
from functools import cache
from itertools import count
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary

from stillscene.workers.inputs.gdal_plugin import gdal_library, install_plugin
from stillscene.workers.storage.finder import finder_for
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.pages import PagedFile

_PREFIX = b"/vsistillscene/"
_mounts: WeakValueDictionary[str, "Mount"] = WeakValueDictionary()
_handles: dict[int, "_Handle"] = {}
_numbers, _installing = count(1), Lock()


class Mount:
    """The bucket, server or archive of one file, visible to GDAL for as long as this object lives.

    ``path`` is the file's name for GDAL. If ``known`` gives the sizes of files by their paths from the root, only those
    exist. Otherwise each is looked up in storage. ``found`` collects the sizes of those that GDAL asked for and found.
    """

    def __init__(self, file: Location, known: Mapping[str, int] | None, opened_as: str) -> None:
        with _installing:
            _install()
        self._root, self._known, self._opened_as = file.root, known, opened_as
        self.found: dict[str, int] = {}
        self.fault: BaseException | None = None
        token = uuid.uuid4().hex
        _mounts[token] = self
        self.path = f"{_PREFIX.decode()}{token}/{file.path_from_root}"

    def raise_fault(self) -> None:
        """Raise the error of a failed read, if any. Call it after each use of GDAL, which may ignore the failure."""
        if self.fault:
            raise self.fault

    def open(self, path: str) -> PagedFile | None:
        """Return the file at ``path`` from the root, or None if it is absent, empty or outside the root."""
        if not path.isprintable() or path.startswith("..") or (self._root.is_http and set(path) & set("?#")):
            return None
        file = self._root / path
        if not (size := finder_for(self._opened_as).size(file) if self._known is None else self._known.get(path)):
            return None
        self.found[path] = size
        return PagedFile(file, size, self._opened_as)

    def attempt(self, action: Callable[[], Any], failure: int | None) -> Any:
        """Return ``action()``, or keep its error and return ``failure``. No exception may pass through GDAL."""
        try:
            self.raise_fault()
            return action()
        except BaseException as error:
            self.fault = error
            return failure


@dataclass
class _Handle:
    """A file that GDAL has opened, and its position in it."""

    mount: Mount
    file: PagedFile
    position: int = 0
    is_past_end: bool = False


def _find(name: bytes) -> _Handle | None:
    """Return a new handle for GDAL's name of a file, which is a mount's token and a path, or None."""
    token, _, path = os.fsdecode(name).partition("/")
    mount = _mounts.get(token)
    file = mount and path and mount.attempt(lambda: mount.open(posixpath.normpath(path)), None)
    return _Handle(mount, file) if mount and file else None


@CFUNCTYPE(c_int, c_void_p, c_char_p, c_void_p, c_int)
def _stat(_data: int, name: bytes, status: int, _flags: int) -> int:
    if not (handle := _find(name)):
        return -1
    # The stat struct differs between systems, so GDAL fills it in: for this module's file, but with the wanted size.
    return gdal_library().VSIStatL(os.fsencode(f"/vsisubfile/0_{handle.file.size},{__file__}"), c_void_p(status))


@CFUNCTYPE(c_void_p, c_void_p, c_char_p, c_char_p)
def _open(_data: int, name: bytes, access: bytes) -> int | None:
    if set(access) & set(b"wa+") or not (handle := _find(name)):
        return None
    number = next(_numbers)
    _handles[number] = handle
    return number


@CFUNCTYPE(c_uint64, c_void_p)
def _tell(number: int) -> int:
    return _handles[number].position


@CFUNCTYPE(c_int, c_void_p, c_uint64, c_int)
def _seek(number: int, offset: int, whence: int) -> int:
    handle = _handles[number]
    handle.position = (offset + (0, handle.position, handle.file.size)[whence]) % 2**64
    handle.is_past_end = False
    return 0


@CFUNCTYPE(c_size_t, c_void_p, c_void_p, c_size_t, c_size_t)
def _read(number: int, buffer: int, size: int, items: int) -> int:
    def read() -> int:
        content = handle.file.read(handle.position, handle.position + size * items)
        ctypes.memmove(buffer, content, len(content))
        handle.position += len(content)
        handle.is_past_end = len(content) < size * items
        return len(content) // max(size, 1)

    handle = _handles[number]
    handle.is_past_end = True  # stays so if the read fails, so that GDAL does not keep asking
    return handle.mount.attempt(read, 0)


@CFUNCTYPE(c_int, c_void_p, c_int, POINTER(c_void_p), POINTER(c_uint64), POINTER(c_size_t))
def _read_multi_range(number: int, ranges: int, buffers: Any, starts: Any, sizes: Any) -> int:
    def read() -> int:
        contents = handle.file.read_ranges((starts[each], starts[each] + sizes[each]) for each in range(ranges))
        for each, content in enumerate(contents):
            ctypes.memmove(buffers[each], content, len(content))
        return 0 if list(map(len, contents)) == sizes[:ranges] else -1

    handle = _handles[number]
    return handle.mount.attempt(read, -1)


@CFUNCTYPE(c_int, c_void_p)
def _eof(number: int) -> int:
    return _handles[number].is_past_end


@CFUNCTYPE(c_int, c_void_p)
def _close(number: int) -> int:
    del _handles[number]
    return 0


@cache
def _install() -> None:
    ours = {"stat": _stat, "open": _open, "tell": _tell, "seek": _seek, "read": _read, "eof": _eof, "close": _close}
    install_plugin(_PREFIX, ours | {"read_multi_range": _read_multi_range})
