"""A store that is full or read-only."""

import pytest

from tests.support.processes import Service, wait_for
from tests.support.proxy import error, proxy_before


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


def test_a_batch_is_dismissed_in_a_full_store_without_using_up_the_reserve(folder, no_scheduler, s3, proxy):
    options = "--store", s3, "--input-root", folder / "in", "--scheduler", no_scheduler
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
        assert wait_for(lambda: len(list((s3 / "finished").files())) == 100, every=0.2)
