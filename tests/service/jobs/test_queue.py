"""What a replica does with the jobs that another accepted and left in the queue."""

import pytest

from stillscene.service.jobs.store import JobStore
from stillscene.workers.storage.location import Location
from tests.support.scenes import noisy_scene, write_tiff
from tests.support.services import Service

PRIORITIES = 0, -5, 7, 0, 2


@pytest.fixture(scope="module")
def options(folder):
    return "--store", folder / "store", "--input-root", folder / "in", "--output-root", folder / "out"


@pytest.fixture(scope="module")
def jobs(folder, options, no_scheduler):
    def submit(scene="scene.tif", **inputs):
        return idle.submit(scene, "boxcar", **inputs).json()["jobID"]

    changing = write_tiff(folder / "in/changing.tif", noisy_scene())
    with Service(folder, *options, "--scheduler", no_scheduler).until("healthz") as idle:
        jobs = {
            "ranked": [submit(priority=priority) for priority in PRIORITIES],
            "forestalled": submit(output=str(folder / "out/taken.tif"), priority=-10),
            "deadly": submit(priority=-10),
            "changed": submit(changing, priority=-10),
        }
    write_tiff(changing, noisy_scene() + 1)
    (folder / "out/taken.tif").write_text("someone else's")
    JobStore(Location(str(folder / "store"))).change(jobs["deadly"], lambda job: job.changed(idle_claims=10))
    return jobs


@pytest.fixture(scope="module")
def service(folder, options, scheduler, jobs):
    with Service(folder, *options, "--scheduler", scheduler) as service:
        yield service


@pytest.mark.slow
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


def test_a_changed_input_fails_its_job(service, jobs):
    assert "has changed since the plan" in service.finished(jobs["changed"])["message"]
