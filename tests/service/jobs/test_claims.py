"""Claims and their leases: when they are renewed, and when a replica may take a job that another holds."""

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
from stillscene.service.settings import Delays
from stillscene.workers.execution.run import Stopped
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location
from tests.support.processes import wait_for
from tests.support.services import Service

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


@pytest.mark.processes
@pytest.mark.parametrize(
    ("owner", "share"), [("dead", 0.25), ("dead, and its pid reused", 0.25), ("alive", 1), ("on another host", 1)]
)
def test_a_job_is_free_after_a_share_of_its_lease(owners, owner, share):
    (record,) = Path(__file__).parents[1].glob("stored/1/jobs/*/state/00000001.json")
    job, lease = Job.model_validate_json(record.read_text()), Lease(token="t", seconds=LEASE, **owners[owner])
    silences = (timedelta(seconds=LEASE * (share + margin)) for margin in (-0.01, 0.01))
    jobs = [job.model_copy(update={"lease": lease, "updated": now() - silence}) for silence in silences]
    assert list(map(is_free, jobs)) == [False, True]


@pytest.mark.parametrize(("chunks", "claims"), [([], 0), ([Box(0, 0, 1, 1)], 3)])
def test_a_job_that_waits_for_workers_is_not_blamed_for_its_replicas(tmp_path, chunks, claims):
    """A job whose chunks are all done is blamed, since making its report may be what stops them."""
    job = Order("ann", Request(scene="a.tif")).unplanned_job(new_id(), "", None)
    job = job.changed(is_planned=True, idle_claims=2, done=f"{len(chunks)}")
    (tmp_path / "jobs" / job.id / "state").mkdir(parents=True)
    (tmp_path / "jobs" / job.id / "state/00000000.json").write_text(job.model_dump_json())
    claim = Claim.take(JobStore(Location(str(tmp_path))), job.id, LEASE)
    claim.progress(chunks, 1)
    assert claim.renew().idle_claims == claims


@pytest.mark.slow
def test_a_stale_owner_cannot_record_or_publish(folder, tmp_path, no_scheduler):
    with Service(folder, "--store", tmp_path, "--scheduler", no_scheduler).until("healthz") as service:
        job_id = service.submit("in/scene.tif", "boxcar").json()["jobID"]
    first, second = (JobStore(Location(str(tmp_path))) for _ in range(2))
    stale = Claim.take(first, job_id, seconds=0.5)
    assert Claim.take(second, job_id, seconds=60) is None
    assert wait_for(lambda: Claim.take(second, job_id, seconds=60))
    with pytest.raises(Stopped):
        stale.renew(lambda job: job.ended("successful", "done"))
    assert first.latest(job_id).status == "running"


@pytest.mark.parametrize(
    ("batch", "has_news", "seconds"), [(None, True, 0.5), (None, False, 2), ("a", True, 2), ("a", False, 4)]
)
def test_a_lease_is_renewed_sooner_with_news_and_later_in_a_batch(batch, has_news, seconds):
    job = Order("ann", Request(scene="a.tif")).unplanned_job(new_id(), "", None).changed(batch=batch)

    def is_due_after(silence):
        lease = Lease(token="t", host="h", pid=1, process_start=0, seconds=12)
        claim = Claim(None, job.changed(updated=now() - timedelta(seconds=silence)), lease)
        if has_news:
            claim.say("news")
        return claim.is_due(Delays())

    assert (is_due_after(0.55 * seconds), is_due_after(1.01 * seconds)) == (False, True)
