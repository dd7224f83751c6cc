"""Dask runs this in each worker as it starts: ``dask worker --preload stillscene.workers.preload``."""

import os
import signal
from dataclasses import dataclass
from typing import Any

from tornado.ioloop import PeriodicCallback

from stillscene.workers.allocator import keep_freed_memory, return_freed_memory


def dask_setup(worker: Any) -> None:
    """Set up a worker: no profiler, a low CPU priority, and memory that is reused between chunks."""
    for name in "profile", "profile-cycle":  # Dask's sampling costs a few percent, and sees nothing inside a kernel
        if sampling := worker.periodic_callbacks.pop(name, None):
            sampling.stop()
    os.nice(12)  # a service on the same machine must still answer while every core is busy
    keep_freed_memory()
    worker.periodic_callbacks["return-memory"] = PeriodicCallback(_ReturnMemoryWhenIdle(worker), 1000)
    if "STILLSCENE_PARENT" in os.environ:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which closes its workers


@dataclass
class _ReturnMemoryWhenIdle:
    """A periodic callback that hands back kept memory once nothing runs, since Dask pauses a worker that holds much."""

    worker: Any
    seen: int = 0  # the count of finished tasks at the last look
    returned: int = 0  # and when memory was last returned

    def __call__(self) -> None:
        finished = self.worker.state.executed_count
        if finished == self.seen != self.returned and not self.worker.active_keys:
            return_freed_memory()
            self.returned = finished
        self.seen = finished
