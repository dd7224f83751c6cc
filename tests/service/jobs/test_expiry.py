"""What the store keeps, and for how long."""

import time

import pytest

from tests.support.processes import wait_for
from tests.support.services import BRISK, Clock, Service

DAY = 86_400


@pytest.fixture
def service(folder, tmp_path, scheduler):
    """A service that has not started yet, and keeps jobs for three days by a clock that the test sets."""
    flags = "--store", tmp_path, "--input-root", folder / "in", "--scheduler", scheduler, "--keep-days=3"
    return Service(folder, *flags, clock=Clock(), delays=BRISK._replace(poll=0.05, cleanup=0.2))


def files_in(store):
    return [file.relative_to(store) for file in store.rglob("*") if file.is_file()]


def wait_until_settled(store):
    wait_for(lambda: not any((store / "active").glob("[0-9a-f]*")))


@pytest.mark.slow
def test_old_jobs_expire(service, tmp_path):
    with service:
        service.results("scene.tif", "boxcar", headers={"Idempotency-Key": "k"})
        service.settings.clock.ahead = 2.9 * DAY
        wait_until_settled(tmp_path)
        assert len(service.http.get("/jobs").json()["jobs"]) == 1
        service.settings.clock.ahead = 3.1 * DAY
        wait_for(lambda: service.http.get("/jobs").json()["jobs"] == [], 20)
    assert [file.name for file in files_in(tmp_path)] == ["ready"]


def test_stray_files_stop_nothing(service, tmp_path):
    for name in "active", "finished", "uploads", "uploads/admin", "uploads/admin/old", "jobs", "batches":
        (tmp_path / name).mkdir()
        (tmp_path / name / ".DS_Store").write_text("a")
    with service:
        job_id = service.results("scene.tif", "boxcar")["scene"]["jobID"]
        (tmp_path / "jobs" / job_id / "state/.DS_Store").write_text("a")
        assert service.http.get("/jobs").json()["jobs"]
        service.settings.clock.ahead = 3.1 * DAY
        assert wait_for(lambda: not (tmp_path / "jobs" / job_id).exists(), 20)


def test_a_batch_expires_whole(service, tmp_path):
    with service:
        body = {"process": "boxcar", "scenes": ["scene.tif", "absent.tif"]}
        batch = service.http.post("/batches", json=body, headers={"Idempotency-Key": "a"}).headers["location"]
        assert wait_for(lambda: service.http.get(batch).json()["counts"]["successful"])
        service.settings.clock.ahead = 3.1 * DAY
        folders = {"jobs", "batches", "finished", "active", "keys"}
        wait_for(lambda: service.http.get("/jobs").json()["jobs"] == [], 20)
        assert not folders & {file.parts[0] for file in files_in(tmp_path)}
        assert (service.http.get(batch).status_code, service.http.get("/batches").json()["batches"]) == (404, [])


def test_an_upload_outlives_jobs_by_a_day(service, tmp_path):
    ids = (f"{int((time.time() - days * DAY) * 1e6):014x}{0:016}" for days in (3.9, 4.1))  # an id holds its time
    younger, older = (tmp_path / "uploads/admin" / each / "a.tif" for each in ids)
    for file in younger, older:
        file.parent.mkdir(parents=True)
        file.write_text("a")
    with service:
        wait_for(lambda: not older.exists(), 20)
        service.results("scene.tif", "boxcar")  # by now the uploads have all been looked at
    assert younger.exists()
