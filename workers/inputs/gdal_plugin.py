"""Installing a file system plug-in in the GDAL that rasterio uses, after checking that it can be done safely.

rasterio offers no way to do so. Its private module ``_base`` leads to the library, and ctypes fills in GDAL's struct of
callbacks. A callback in the wrong slot would crash the process, so the layout is first tried with harmless ones.
"""

import ctypes
from collections.abc import Mapping
from ctypes import CFUNCTYPE, POINTER, byref, c_size_t, c_uint64, c_void_p
from functools import cache, partial
from importlib import import_module
from typing import Any

import rasterio

from stillscene.filters.core.errors import InputError

_SLOTS = (  # of VSIFilesystemPluginCallbacksStruct, in its order
    *("user_data", "stat", "unlink", "rename", "mkdir", "rmdir", "read_dir", "open", "tell", "seek", "read"),
    *("read_multi_range", "get_range_status", "eof", "write", "flush", "truncate", "close"),
)
_installed: list[object] = []  # GDAL keeps bare pointers to each prefix and callback


@cache
def gdal_library() -> ctypes.CDLL:
    """Return the GDAL that rasterio is linked to, which need not be the system's."""
    return ctypes.CDLL(import_module("rasterio._base").__file__)


def install_plugin(prefix: bytes, callbacks: Mapping[str, Any]) -> None:
    """Make GDAL read paths under ``prefix`` through ``callbacks``, which are keyed by the names of their slots.

    Raise ``InputError`` if this GDAL is not of version 3, lacks a function that is needed, or has other slots.
    """
    try:
        if not rasterio.__gdal_version__.startswith("3."):
            raise OSError("only GDAL 3 is known")
        if not _slots_match():
            raise OSError("its file system plug-ins have another layout")
        _register(prefix, callbacks)
    except (ImportError, AttributeError, OSError) as error:
        raise InputError(
            f"rasterio {rasterio.__version__} with GDAL {rasterio.__gdal_version__} cannot read remote or archived "
            f"rasters for Stillscene ({error}): install rasterio 1.4 from its wheel, or give a local, unpacked file"
        ) from None


def _register(prefix: bytes, callbacks: Mapping[str, Any]) -> None:
    gdal = gdal_library()
    gdal.VSIAllocFilesystemPluginCallbacksStruct.restype = POINTER(c_void_p)
    slots = gdal.VSIAllocFilesystemPluginCallbacksStruct()
    for name, callback in callbacks.items():
        slots[_SLOTS.index(name)] = ctypes.cast(callback, c_void_p)
    _installed.append((prefix, callbacks))
    gdal.VSIInstallPluginHandler(prefix, slots)


def _slots_match() -> bool:
    """Tell whether each of GDAL's file operations calls the slot that ``_SLOTS`` gives it.

    The trial's callbacks ignore their arguments and return 1, so they are safe in any slot.
    """
    expected = ["stat", "open", "tell", "seek", "read", "read_multi_range", "eof", "close"]
    called: list[str] = []

    def record(name: str) -> int:
        called.append(name)
        return 1

    _register(b"/vsistillscene_trial/", {name: CFUNCTYPE(c_size_t)(partial(record, name)) for name in expected})
    gdal, path, buffer = gdal_library(), b"/vsistillscene_trial/file", ctypes.create_string_buffer(1024)
    gdal.VSIFOpenL.restype = c_void_p
    gdal.VSIStatL(path, buffer)
    if file := c_void_p(gdal.VSIFOpenL(path, b"rb")):
        gdal.VSIFTellL(file)
        gdal.VSIFSeekL(file, c_uint64(0), 0)
        gdal.VSIFReadL(buffer, c_size_t(1), c_size_t(1), file)
        gdal.VSIFReadMultiRangeL(1, byref(ctypes.cast(buffer, c_void_p)), byref(c_uint64(0)), byref(c_size_t(1)), file)
        gdal.VSIFEofL(file)
        gdal.VSIFCloseL(file)
    return called == expected
