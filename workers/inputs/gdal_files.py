"""Lets GDAL read a ``Location`` that is no local file.

By itself GDAL follows any redirect, knows one region, and takes a failed request for a missing file. So it asks us,
through a file system plug-in of its C API. rasterio's own openers would serve, but they cannot tell the end of a text
file, which loses world files and RPCs, and they are bound to one thread.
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

import rasterio._base

from stillscene.workers.storage.finder import finder_for
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.pages import PagedFile

_PREFIX = b"/vsistillscene/"
_SLOTS = (  # of VSIFilesystemPluginCallbacksStruct, in its order
    *("user_data", "stat", "unlink", "rename", "mkdir", "rmdir", "read_dir", "open", "tell", "seek", "read"),
    *("read_multi_range", "get_range_status", "eof", "write", "flush", "truncate", "close"),
)
_mounts: WeakValueDictionary[str, "Mount"] = WeakValueDictionary()
_handles: dict[int, "_Handle"] = {}
_numbers, _installing = count(1), Lock()


class Mount:
    """The bucket, server or archive of one file, as GDAL sees it while this lives.

    Given the ``known`` sizes of files by their paths from the root, no other exists. Else they are looked for.
    """

    def __init__(self, file: Location, known: Mapping[str, int] | None, opened_as: str) -> None:
        with _installing:
            _install()
        self._root, self._known, self._opened_as = file.root, known, opened_as
        self.found: dict[str, int] = {}
        self.fault: BaseException | None = None
        _mounts[token := uuid.uuid4().hex] = self
        self.path = f"{_PREFIX.decode()}{token}/{file.path_from_root}"

    def raise_fault(self) -> None:
        """GDAL carries on without a file that it could not read, so this must follow each call to it."""
        if self.fault:
            raise self.fault

    def open(self, path: str) -> PagedFile | None:
        self.raise_fault()
        if not path.isprintable() or path.startswith("..") or (self._root.is_web and set(path) & set("?#")):
            return None
        file = self._root / path
        if not (size := finder_for(self._opened_as).size(file) if self._known is None else self._known.get(path)):
            return None
        self.found[path] = size
        return PagedFile(file, size, self._opened_as)

    def attempt(self, action: Callable[[], Any], failure: int | None) -> Any:
        """No exception may pass through GDAL."""
        try:
            self.raise_fault()
            return action()
        except BaseException as error:
            self.fault = error
            return failure


@dataclass
class _Handle:
    mount: Mount
    file: PagedFile
    position: int = 0
    is_past_end: bool = False


def _find(name: bytes) -> _Handle | None:
    token, _, path = os.fsdecode(name).partition("/")
    mount = _mounts.get(token)
    file = mount and path and mount.attempt(lambda: mount.open(posixpath.normpath(path)), None)
    return _Handle(mount, file) if mount and file else None


@CFUNCTYPE(c_int, c_void_p, c_char_p, c_void_p, c_int)
def _stat(_data: int, name: bytes, status: int, _flags: int) -> int:
    if not (handle := _find(name)):
        return -1
    # The structure differs between systems, so GDAL fills it in itself: for a local file, but with this size.
    return _gdal().VSIStatL(
        os.fsencode(f"/vsisubfile/0_{handle.file.size},{rasterio._base.__file__}"), c_void_p(status)
    )


@CFUNCTYPE(c_void_p, c_void_p, c_char_p, c_char_p)
def _open(_data: int, name: bytes, access: bytes) -> int | None:
    if set(access) & set(b"wa+") or not (handle := _find(name)):
        return None
    _handles[number := next(_numbers)] = handle
    return number


@CFUNCTYPE(c_uint64, c_void_p)
def _tell(number: int) -> int:
    return _handles[number].position


@CFUNCTYPE(c_int, c_void_p, c_uint64, c_int)
def _seek(number: int, offset: int, whence: int) -> int:
    handle = _handles[number]
    handle.position, handle.is_past_end = (offset + (0, handle.position, handle.file.size)[whence]) % 2**64, False
    return 0


@CFUNCTYPE(c_size_t, c_void_p, c_void_p, c_size_t, c_size_t)
def _read(number: int, buffer: int, size: int, items: int) -> int:
    def read() -> int:
        content = handle.file.read(handle.position, handle.position + size * items)
        ctypes.memmove(buffer, content, len(content))
        handle.position, handle.is_past_end = handle.position + len(content), len(content) < size * items
        return len(content) // max(size, 1)

    (handle := _handles[number]).is_past_end = True  # if the read fails, so that no loop waits for more
    return handle.mount.attempt(read, 0)


@CFUNCTYPE(c_int, c_void_p, c_int, POINTER(c_void_p), POINTER(c_uint64), POINTER(c_size_t))
def _read_multi_range(number: int, ranges: int, buffers: Any, starts: Any, sizes: Any) -> int:
    def read() -> int:
        contents = handle.file.read_ranges((starts[each], starts[each] + sizes[each]) for each in range(ranges))
        for each, content in enumerate(contents):
            ctypes.memmove(buffers[each], content, len(content))
        return 0 if list(map(len, contents)) == sizes[:ranges] else -1

    return (handle := _handles[number]).mount.attempt(read, -1)


@CFUNCTYPE(c_int, c_void_p)
def _eof(number: int) -> int:
    return _handles[number].is_past_end


@CFUNCTYPE(c_int, c_void_p)
def _close(number: int) -> int:
    del _handles[number]
    return 0


@cache
def _gdal() -> ctypes.CDLL:
    """The very library that rasterio is linked to."""
    return ctypes.CDLL(rasterio._base.__file__)


@cache
def _install() -> None:
    allocate = _gdal().VSIAllocFilesystemPluginCallbacksStruct
    allocate.restype = POINTER(c_void_p)
    slots = allocate()
    ours = {"stat": _stat, "open": _open, "tell": _tell, "seek": _seek, "read": _read, "eof": _eof, "close": _close}
    for name, callback in (ours | {"read_multi_range": _read_multi_range}).items():
        slots[_SLOTS.index(name)] = ctypes.cast(callback, c_void_p)
    _gdal().VSIInstallPluginHandler(_PREFIX, slots)
