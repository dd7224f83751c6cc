"""A connection to a Dask cluster: the operator's, or one started here."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from stillscene.filters.errors import InputError


@contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> Iterator[Client]:
    """Without an address, ``workers`` processes of one thread each start on loopback: one a core if not given."""
    if scheduler and workers:
        raise InputError("--workers starts a local cluster and --scheduler joins another: give one of them")
    if scheduler:
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(f"no Dask scheduler answers at {scheduler}: check the address, or leave it out") from None
        with client:
            yield client
        return
    with (
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
