"""What a replica makes of a store that was left to it: jobs that were accepted with no cluster, and old uploads."""

import time

import pytest

from stillscene.service.jobs.store import JobStore
from stillscene.workers.storage.location import Location
from tests.support.processes import Service, free_ports, wait_for

PRIORITIES = 0, -5, 7, 0, 2


@pytest.fixture(scope="module")
def options(folder):
    return "--store", folder / "store", "--input-root", folder / "in", "--output-root", folder / "out", "--keep-days=3"


@pytest.fixture(scope="module")
def jobs(folder, options):
    def submit(**inputs):
        return idle.submit("scene.tif", "boxcar", **inputs).json()["jobID"]

    with Service(folder, *options, f"--scheduler=tcp://127.0.0.1:{free_ports(1)[0]}").until("healthz") as idle:
        jobs = {
            "ranked": [submit(priority=priority) for priority in PRIORITIES],
            "forestalled": submit(output=str(folder / "out/taken.tif"), priority=-10),
            "deadly": submit(priority=-10),
        }
    (folder / "out/taken.tif").write_text("someone else's")
    JobStore(Location(str(folder / "store"))).change(jobs["deadly"], lambda job: job.changed(idle_claims=10))
    return jobs


@pytest.fixture(scope="module")
def uploads(folder):
    """By their age in days, which is in their ids."""
    files = {
        days: folder / f"store/uploads/admin/{int((time.time() - days * 86400) * 1e6):014x}{0:016}/a.tif"
        for days in (3.9, 4.1)
    }
    for file in files.values():
        file.parent.mkdir(parents=True)
        file.write_text("a")
    return files


@pytest.fixture(scope="module")
def service(folder, options, scheduler, jobs, uploads):
    with Service(folder, *options, "--scheduler", scheduler) as service:
        yield service


def test_a_higher_priority_starts_first_and_among_equals_the_older(service, jobs):
    started = [service.finished(job)["started"] for job in jobs["ranked"]]
    assert sorted(range(len(started)), key=started.__getitem__) == [2, 4, 0, 3, 1]


def test_an_output_that_appeared_meanwhile_is_left_alone(service, jobs, folder):
    status = service.finished(jobs["forestalled"])
    assert (status["status"], "has since been written" in status["message"]) == ("failed", True)
    assert (folder / "out/taken.tif").read_bytes() == b"someone else's"


def test_a_job_that_keeps_ending_its_replica_is_given_up(service, jobs):
    status = service.finished(jobs["deadly"])
    assert (status["status"], "10 replicas in a row stopped" in status["message"]) == ("failed", True)


def test_an_upload_outlives_jobs_by_a_day(service, jobs, uploads):
    wait_for(lambda: not uploads[4.1].exists(), 30)
    service.finished(jobs["deadly"])
    assert uploads[3.9].exists()
