"""Growing and shrinking a cluster, and replacing a batch system's jobs."""

import os

import dask
import pytest
from distributed.deploy.adaptive_core import AdaptiveCore

from stillscene import InputError
from stillscene.workers.cluster import launching
from stillscene.workers.cluster.connection import connect
from tests.support.processes import wait_for


@pytest.mark.processes
def test_a_batch_job_of_two_workers_is_replaced_when_they_retire(tmp_path, monkeypatch):
    commands = {"sbatch": f'cp "$1" {tmp_path}/job$$; sh {tmp_path}/job$$ >/dev/null 2>&1 & echo 1', "scancel": "true"}
    for name, script in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(launching, "_ADAPTING", launching._ADAPTING | {"interval": "100ms"})
    extra = ["--lifetime", "3s", "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    slurm = {"cores": 2, "worker-extra-args": extra, "scheduler-options": {"host": "127.0.0.1"}, "death-timeout": 5}
    with (
        dask.config.set({f"jobqueue.slurm.{key}": value for key, value in slurm.items()}),
        connect(workers=2, batch_system="slurm"),
    ):
        assert wait_for(lambda: len(list(tmp_path.glob("job*"))) > 1)


def test_a_distributed_that_lacks_what_scaling_needs_is_named(monkeypatch):
    monkeypatch.delattr(AdaptiveCore, "safe_target")
    with pytest.raises(InputError, match=r"distributed .* lacks safe_target"), connect(max_workers=1, threads=True):
        pass
