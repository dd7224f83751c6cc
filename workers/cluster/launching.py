"""Starting a Dask cluster: on this machine, or on Slurm or PBS."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import option
from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.cluster.forking import start_method
from stillscene.workers.options import Offered, OptionSet

PRELOAD = "stillscene.workers.preload"
# In a local cluster, Dask's monitoring would take CPU time from the filters.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.worker.memory.monitor-interval": "250ms",
}
_ADAPTING = {"interval": "1s", "wait_count": 15, "target_duration": "10s"}


class ClusterOptions(OptionSet):
    """Which Dask cluster to join, or which to start."""

    workers: Annotated[int | None, Field(ge=0, le=10_000), Offered("N")] = None
    """Start this many workers, each with one core.  [default: one for each core]"""
    max_workers: Annotated[int | None, Field(ge=1, le=10_000), Offered("N")] = None
    """Add workers up to this many while there is work, and remove them again."""
    batch_system: Literal["slurm", "pbs"] | None = None
    """Start the workers there, as dask-jobqueue's configuration says."""
    scheduler: Annotated[str | None, Offered("ADDRESS")] = None
    """Use a running Dask cluster instead."""
    threads: bool = False  # for a job so small that processes would take longer to start than it does to run

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        workers, max_workers = option("workers"), option("max_workers")
        if self.scheduler and (self.workers is not None or self.max_workers or self.batch_system):
            raise InputError(
                f"{option('scheduler')} joins a running cluster, and the other cluster options start one: give one or "
                "the other"
            )
        if self.max_workers and self.max_workers < (self.workers or 0):
            raise InputError(f"{max_workers} is under {workers}: raise it")
        if not (self.workers or self.max_workers) and (self.batch_system or self.workers == 0):
            raise InputError(f"that cluster would have no worker: give {workers} or {max_workers} above zero")
        return self

    @property
    def is_here(self) -> bool:
        """Whether the cluster is started on this machine."""
        return not (self.scheduler or self.batch_system)

    @property
    def capacity(self) -> Capacity:
        """The cores and memory that the cluster is expected to have, before it can be asked."""
        from dask.system import CPU_COUNT
        from distributed.system import MEMORY_LIMIT

        cores = self.max_workers or self.workers or CPU_COUNT
        return Capacity(cores, MEMORY_LIMIT // cores if self.is_here else None)


@contextmanager
def launched(options: ClusterOptions) -> Iterator[Any]:
    """Start the cluster that ``options`` describes, and close it on leaving."""
    with _batch_cluster(options) if options.batch_system else _local_cluster(options) as cluster:
        if options.max_workers or options.batch_system:  # adapting also replaces a worker whose wall time is up
            from stillscene.workers.cluster.scaling import FollowingWork

            most = options.max_workers or options.workers
            cluster.scaler = cluster.adapt(FollowingWork, minimum=options.workers or 0, maximum=most, **_ADAPTING)
        yield cluster


def _local_cluster(options: ClusterOptions) -> Any:
    """Return a cluster on loopback: a process for each core, or one worker with a thread for each."""
    import dask
    from distributed import LocalCluster

    from stillscene.workers.cluster.dashboard import DashboardOnDemand

    cores, memory = options.capacity
    dask.config.set(_QUIET)
    if options.threads:
        workers: dict[str, Any] = {"n_workers": 1, "threads_per_worker": cores, "processes": False}
    else:
        dask.config.set({"distributed.worker.multiprocessing-method": start_method()})
        workers = {
            "n_workers": (options.workers or 0) if options.max_workers else cores,
            "threads_per_worker": 1,
            "memory_limit": memory,
            "preload": [PRELOAD],
            "env": os.environ | {"STILLSCENE_PARENT": str(os.getpid())},  # the fork server's variables may be stale
        }
    cluster = LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard": False},
        **workers,
    )
    cluster.scheduler.http_application.add_application(DashboardOnDemand(cluster.scheduler))
    return cluster


def _batch_cluster(options: ClusterOptions) -> Any:
    """Return a Slurm or PBS cluster, which has no workers yet."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(f"{option('batch_system')} needs an extra: install stillscene[hpc]") from None
    import dask

    name = options.batch_system
    # One worker of one thread for each core, and the dashboard on loopback, unless the configuration says otherwise.
    cores = dask.config.get(f"jobqueue.{name}.cores") or 1
    return (dask_jobqueue.SLURMCluster if name == "slurm" else dask_jobqueue.PBSCluster)(
        cores=cores,
        processes=dask.config.get(f"jobqueue.{name}.processes") or cores,
        memory=dask.config.get(f"jobqueue.{name}.memory") or f"{2 * cores} GiB",
        worker_extra_args=[*dask.config.get(f"jobqueue.{name}.worker-extra-args"), "--preload", PRELOAD],
        scheduler_options={"dashboard_address": "127.0.0.1:0"} | dask.config.get(f"jobqueue.{name}.scheduler-options"),
    )
