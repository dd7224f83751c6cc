"""The fork server for local workers. It loads the libraries once, which saves each worker two CPU seconds."""

import multiprocessing
import os
import sys
from functools import cache

_LOADED = ["stillscene.workers.cluster.warming"]
# Dask sets these for a worker that it spawns. A library reads them as it is loaded.
_VARIABLES = {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "6640"}


@cache
def start_method() -> str:
    """Start the fork server without waiting for it to load, and return the start method for Dask to use."""
    if sys.platform != "linux":
        return "spawn"
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload(_LOADED)
    added = {name: value for name, value in _VARIABLES.items() if name not in os.environ}
    os.environ.update(added)
    try:
        forkserver.ensure_running()
    except OSError:  # the temporary folder cannot hold its socket
        return "spawn"
    finally:
        for name in added:
            del os.environ[name]
    return "forkserver"
