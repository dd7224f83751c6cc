"""When a replica may take a job that another holds."""

import os
import socket
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import psutil
import pytest

from stillscene.filters.core.geometry import Box
from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.claim import Claim, is_free
from stillscene.service.jobs.ids import new_id
from stillscene.service.jobs.records import Job, Lease, now
from stillscene.service.jobs.store import JobStore
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location

LEASE = 100_000  # seconds, beside which this test's own time is nothing


@pytest.fixture(scope="module")
def owners():
    with subprocess.Popen([sys.executable, "-c", ""]) as child:
        dead = {
            "host": socket.gethostname(),
            "pid": child.pid,
            "process_start": psutil.Process(child.pid).create_time(),
        }
    alive = dead | {"pid": os.getpid(), "process_start": psutil.Process().create_time()}
    return {
        "dead": dead,
        "alive": alive,
        "dead, and its pid reused": alive | {"process_start": alive["process_start"] - 60},
        "on another host": dead | {"host": "replica.invalid"},
    }


@pytest.mark.parametrize(
    ("owner", "share"), [("dead", 0.25), ("dead, and its pid reused", 0.25), ("alive", 1), ("on another host", 1)]
)
def test_a_job_is_free_after_a_share_of_its_lease(owners, owner, share):
    (record,) = Path(__file__).parent.glob("stored/1/jobs/*/state/00000001.json")
    job, lease = Job.model_validate_json(record.read_text()), Lease(token="t", seconds=LEASE, **owners[owner])
    silences = (timedelta(seconds=LEASE * (share + margin)) for margin in (-0.01, 0.01))
    jobs = [job.model_copy(update={"lease": lease, "updated": now() - silence}) for silence in silences]
    assert list(map(is_free, jobs)) == [False, True]


@pytest.mark.parametrize(("chunks", "claims"), [([], 0), ([Box(0, 0, 1, 1)], 3)])
def test_a_job_that_waits_for_workers_is_not_blamed_for_its_replicas(tmp_path, chunks, claims):
    """One whose chunks are all done is, as it may be its report that ends them."""
    job = Order("ann", Request(scene="a.tif")).unplanned_job(new_id(), "", None)
    job = job.changed(is_planned=True, idle_claims=2, done=f"{len(chunks)}")
    (tmp_path / "jobs" / job.id / "state").mkdir(parents=True)
    (tmp_path / "jobs" / job.id / "state/00000000.json").write_text(job.model_dump_json())
    claim = Claim.take(JobStore(Location(str(tmp_path))), job.id, LEASE)
    claim.progress(chunks, 1)
    assert claim.renew().idle_claims == claims
