"""Dask runs this in each worker as it starts: ``dask worker --preload stillscene.workers.preload``."""

import os
import signal
from typing import Any


def dask_setup(_worker: Any) -> None:
    os.nice(12)  # a service on the same machine must still answer while every core is busy
    if "STILLSCENE_PARENT" in os.environ:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which closes its workers
