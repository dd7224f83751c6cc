import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stillscene import denoise
from stillscene.service.jobs.claim import Claim
from stillscene.service.jobs.store import JobStore
from stillscene.workers.execution.run import Stopped
from stillscene.workers.storage.location import Location
from tests.support.faults import storm
from tests.support.processes import BIN, Process, Service, free_ports, stillscene, wait_for
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

SLOW = {"sigma": 60, "chunk": 256}


@pytest.fixture(scope="module")
def expected(folder):
    return denoise(read_tiff(folder / "in/large.tif"), "nl-bayes", sigma=60)


@pytest.fixture
def replica(folder, tmp_path, scheduler):
    return lambda *options: Service(
        tmp_path, "--store", tmp_path / "store", "--input-root", folder / "in", *(options or ("--scheduler", scheduler))
    )


def under_way(service, **inputs):
    job_id = service.submit("large.tif", **SLOW | inputs).json()["jobID"]
    wait_for(lambda: service.http.get(f"/jobs/{job_id}").json()["progress"] > 5)
    return job_id


def result_of(service, job_id):
    assert service.finished(job_id)["status"] == "successful"
    return read_tiff(service.http.get(f"/jobs/{job_id}/results").json()["scene"]["storage"])


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_restart_resumes_without_waiting_for_the_lease(replica, scheduler, expected, how):
    with replica(
        "--scheduler", scheduler, "--lease-seconds=30" if how == signal.SIGTERM else "--lease-seconds=12"
    ) as service:
        job_id = under_way(service)
        service.popen.send_signal(how)
        assert service.popen.wait(30) == (0 if how == signal.SIGTERM else -how)
        np.testing.assert_array_equal(result_of(service.start().wait_until_ready(), job_id), expected)
        log = service.http.get(f"/jobs/{job_id}/log").text
        assert "resuming, with" in log
        assert ("handed back" if how == signal.SIGTERM else "taken over") in log


def test_a_stale_owner_cannot_record_or_publish(replica, tmp_path):
    with replica("--scheduler", f"tcp://127.0.0.1:{free_ports(1)[0]}").until("healthz") as service:
        job_id = service.submit("scene.tif", "boxcar").json()["jobID"]
    first, second = (JobStore(Location(str(tmp_path / "store"))) for _ in range(2))
    stale = Claim.take(first, job_id, seconds=0.5)
    assert Claim.take(second, job_id, seconds=60) is None
    assert wait_for(lambda: Claim.take(second, job_id, seconds=60))
    with pytest.raises(Stopped):
        stale.renew(lambda job: job.ended("successful", "done"))
    assert first.latest(job_id).status == "running"


def test_a_small_job_passes_a_large_one_which_can_be_dismissed(replica, client, tmp_path):
    with replica() as service:
        large = under_way(service, profile="paper-a")
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
        assert any(f"filter_{large[-8:]}" in name for name in names)
        assert service.results("scene.tif", sigma=60)
        assert service.http.delete(f"/jobs/{large}").json()["progress"] < 90
        assert wait_for(lambda: not any(client.processing().values()), 10)
        assert service.http.get(f"/jobs/{large}").json()["status"] == "dismissed"


def test_a_changed_input_fails_its_job(replica, folder):
    scene = write_tiff(folder / "in/changing.tif", noisy_scene())
    with replica("--scheduler", f"tcp://127.0.0.1:{free_ports(1)[0]}").until("healthz") as service:
        job_id = service.submit(scene, "boxcar").json()["jobID"]
    write_tiff(scene, noisy_scene() + 1)
    with replica() as service:
        assert "has changed since the plan" in service.finished(job_id)["message"]


def test_old_jobs_expire(replica, scheduler, tmp_path):
    with replica("--scheduler", scheduler, "--keep-days", 2 / 86400) as service:
        service.results("scene.tif", "boxcar", headers={"Idempotency-Key": "k"})
        wait_for(lambda: service.http.get("/jobs").json()["jobs"] == [])
    assert [path.name for path in (tmp_path / "store").rglob("*") if path.is_file()] == ["ready"]


def test_the_command_line_resumes(folder, tmp_path, scheduler, expected):
    arguments = (
        "denoise",
        folder / "in/large.tif",
        tmp_path / "out.tif",
        "--set=sigma=60",
        "--chunk=256",
        "--scheduler",
        scheduler,
    )
    with Process([BIN / "stillscene", *arguments], tmp_path / "log"):
        wait_for(lambda: len(list(tmp_path.glob(".out.tif.partial/*/done/*.json"))) > 3)
    assert not (tmp_path / "out.tif").exists()
    assert "resuming, with" in stillscene(*arguments).stderr
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), expected)
    assert not list(tmp_path.glob(".*"))


def test_a_short_storm_of_kills_loses_no_job_and_changes_no_bit(tmp_path):
    kills, _, unsound = storm(tmp_path, kills=4, seed=1, pause=(0.2, 0.8))
    assert (len(kills), unsound) == (4, [])


def test_simultaneous_requests_pass_neither_the_queue_s_limit_nor_each_other(replica, tmp_path):
    (tmp_path / "out").mkdir()
    idle = "--scheduler", f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with replica(*idle, "--max-queue=3", "--output-root", tmp_path / "out").until("healthz") as service:

        def status(name):
            return service.submit("scene.tif", "boxcar", output={"href": str(tmp_path / "out" / name)}).status_code

        assert [status(f"{'m' * length}.tif") for length in (215, 300)] == [422, 422]
        with ThreadPoolExecutor(6) as pool:
            assert sorted(pool.map(status, ["same.tif"] * 3)) == [201, 409, 409]
            assert sorted(pool.map(status, map("{}.tif".format, range(6)))) == [201] * 2 + [429] * 4
