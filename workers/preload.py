"""Dask runs this in each worker as it starts: ``dask worker --preload stillscene.workers.preload``."""

import os
import signal
from typing import Any

from tornado.ioloop import PeriodicCallback

from stillscene.workers.allocator import keep_freed_memory, return_freed_memory


def dask_setup(worker: Any) -> None:
    for name in "profile", "profile-cycle":  # Dask's sampling costs a few percent, and sees nothing inside a kernel
        if sampling := worker.periodic_callbacks.pop(name, None):
            sampling.stop()
    os.nice(12)  # a service on the same machine must still answer while every core is busy
    keep_freed_memory()
    # Dask pauses a worker that holds too much, so what is merely kept must not count once nothing runs.
    returning = PeriodicCallback(lambda: None if worker.active_keys else return_freed_memory(), 2000)
    worker.periodic_callbacks["return-memory"] = returning
    returning.start()
    if "STILLSCENE_PARENT" in os.environ:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which closes its workers
