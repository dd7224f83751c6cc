"""Dask runs this in each worker as it starts: ``dask worker --preload stillscene.workers.preload``."""

import ctypes
import os
import signal
from contextlib import suppress
from typing import Any


def dask_setup(worker: Any) -> None:
    for name in "profile", "profile-cycle":  # Dask's sampling costs a few percent, and sees nothing inside a kernel
        if sampling := worker.periodic_callbacks.pop(name, None):
            sampling.stop()
    os.nice(12)  # a service on the same machine must still answer while every core is busy
    _keep_freed_memory()
    if "STILLSCENE_PARENT" in os.environ:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which closes its workers


def _keep_freed_memory() -> None:
    """Dask tells glibc to hand memory back at once. Each chunk's arrays would then be mapped and zeroed anew."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError):  # another C library
        libc = ctypes.CDLL(None)
        libc.mallopt(trim_threshold, 96 << 20)
        libc.mallopt(mmap_threshold, 32 << 20)
