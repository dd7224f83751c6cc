"""Tuning of glibc's allocator, which by default frees large arrays at once, only to map and zero them anew."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the numbers of mallopt's options


def keep_freed_memory() -> None:
    """Make glibc serve all threads from one heap, and keep what is freed until ``return_freed_memory``."""
    for option, value in (_TRIM_THRESHOLD, 2**31 - 1), (_MMAP_MAX, 0), (_ARENA_MAX, 1):
        _call("mallopt", option, value)


def return_freed_memory() -> None:
    """Hand the heap's free memory back to the system."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    with suppress(AttributeError, OSError, TypeError):  # another C library
        getattr(ctypes.CDLL(None), name)(*arguments)
