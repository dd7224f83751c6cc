"""A store that is full, read-only or littered, and what it keeps for how long."""

import pytest

from tests.support.processes import Service, free_ports, wait_for
from tests.support.proxy import error, proxy_before
from tests.support.web import web_server


def test_stray_files_stop_nothing(folder, tmp_path, scheduler):
    for name in "active", "finished", "uploads", "uploads/admin", "uploads/admin/old", "jobs", "batches":
        (tmp_path / name).mkdir()
        (tmp_path / name / ".DS_Store").write_text("a")
    options = "--store", tmp_path, "--input-root", folder / "in", "--scheduler", scheduler, "--keep-days", 2 / 86400
    with Service(folder, *options) as service:
        job_id = service.results("scene.tif", "boxcar")["scene"]["jobID"]
        (tmp_path / "jobs" / job_id / "state/.DS_Store").write_text("a")
        assert service.http.get("/jobs").json()["jobs"]
        assert wait_for(lambda: not (tmp_path / "jobs" / job_id).exists())


@pytest.fixture
def proxy(s3_server):
    with proxy_before(s3_server.variables["AWS_ENDPOINT_URL"]) as proxy:
        yield proxy


def test_a_full_store_starts_and_dismisses_and_a_read_only_one_says_so(folder, scheduler, s3, proxy):
    options = "--store", s3, "--input-root", folder / "in", "--scheduler", scheduler
    with Service(folder, *options, env={"AWS_ENDPOINT_URL": proxy.url}) as service:
        job_id = service.results("scene.tif", "boxcar")["scene"]["jobID"]

        def is_full():
            return (s3 / "probes/ready").exists()

        proxy.intercept = lambda asked: error(403, "QuotaExceeded") if asked.method == "PUT" and is_full() else None
        service.kill()
        service.start().until("readyz/api").wait_until_ready()
        assert "the store is full" in service.http.get("/readyz").json()["detail"]
        assert service.http.delete(f"/jobs/{job_id}").json()["status"] == "dismissed"
        proxy.intercept = lambda asked: error(403, "AccessDenied") if asked.method == "PUT" else None
        answer = service.submit("scene.tif", "boxcar")
        assert (answer.status_code, "read-only" in answer.json()["detail"]) == (503, True)


def test_a_batch_is_dismissed_in_a_full_store_without_using_up_the_reserve(folder, s3, proxy):
    options = "--store", s3, "--input-root", folder / "in", f"--scheduler=tcp://127.0.0.1:{free_ports(1)[0]}"
    with Service(folder, *options, env={"AWS_ENDPOINT_URL": proxy.url}).until("readyz/api") as service:
        batch = service.http.post("/batches", json={"scenes": ["scene.tif"] * 100}).headers["location"]

        def has_room(asked):
            return asked.size < 100_000 and not (s3 / "probes/ready").exists()

        proxy.intercept = lambda asked: (
            error(403, "QuotaExceeded") if asked.method == "PUT" and not has_room(asked) else None
        )
        assert service.http.delete(batch).json()["counts"]["dismissed"] == 100
        assert (service.submit("scene.tif", "boxcar").status_code, list((s3 / "jobs").files())) == (507, [])
        proxy.intercept = lambda asked: None
        assert wait_for(lambda: len(list((s3 / "finished").files())) == 100, every=0.5)


def test_a_batch_expires_whole(folder, tmp_path, scheduler):
    options = "--store", tmp_path, "--input-root", folder / "in", "--scheduler", scheduler, "--keep-days", 1 / 86400
    with Service(folder, *options) as service:
        body = {"process": "boxcar", "scenes": ["scene.tif", "absent.tif"]}
        batch = service.http.post("/batches", json=body, headers={"Idempotency-Key": "a"}).headers["location"]
        assert wait_for(lambda: service.http.get(batch).json()["counts"]["successful"])

        def left():
            return {file.relative_to(tmp_path).parts[0] for file in tmp_path.rglob("*") if file.is_file()}

        wait_for(lambda: not left() & {"jobs", "batches", "finished", "active", "keys"}, every=0.5)
        assert (service.http.get(batch).status_code, service.http.get("/batches").json()["batches"]) == (404, [])


def test_a_callback_outlasts_a_restart(folder, tmp_path, scheduler):
    options = "--store", tmp_path, "--input-root", folder / "in", "--scheduler", scheduler, "--callback-host=127.0.0.1"
    with web_server(folder) as web:
        web.refusals += [503] * 99
        with Service(folder, *options) as service:
            body = {"inputs": {"scene": "scene.tif"}, "subscriber": {"successUri": f"{web.url}/done"}}
            job_id = service.http.post("/processes/boxcar/execution", json=body).json()["scene"]["jobID"]
            wait_for(lambda: len(web.refusals) < 99)
        web.refusals.clear()
        assert not web.posted
        with Service(folder, *options):
            assert job_id.encode() in wait_for(lambda: web.posted)[0][1]
