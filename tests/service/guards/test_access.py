"""What a token may do, and who may call a service that has none."""

import numpy as np
import pytest

from tests.support.commands import command
from tests.support.processes import free_ports
from tests.support.scenes import write_tiff
from tests.support.services import Service

ANN, BOB = "ann-secret-0123", "bob-secret-4567"
AS_BOB = {"Authorization": f"Bearer {BOB}"}


@pytest.fixture(scope="module")
def service(folder, scheduler):
    options = "--store", folder / "store", "--input-root", folder / "in", "--scheduler", scheduler
    with Service(folder, *options, "--max-megapixels=0.2", env={"STILLSCENE_TOKEN": f"ann={ANN} bob={BOB}"}) as service:
        service.http.headers["Authorization"] = f"Bearer {ANN}"
        yield service


@pytest.fixture(scope="module")
def result(service):
    return service.results("scene.tif", "boxcar")["scene"]


@pytest.fixture
def job(result):
    return result["href"].partition("/files/")[0]


def test_the_cookie_only_reads(service, job):
    def status(method, url):
        request = service.http.build_request(method, url, headers={"Cookie": f"stillscene={ANN}"})
        del request.headers["Authorization"]
        return service.http.send(request).status_code

    asked = ("GET", job), ("POST", f"{job}/retry"), ("PUT", "/uploads/a.tif")
    assert [status(*each) for each in asked] == [200, 401, 401]


def test_an_idempotency_key_is_its_owners_alone(service):
    key = {"Idempotency-Key": "shared"}
    answers = [service.submit("scene.tif", "boxcar", headers) for headers in (key, key | AS_BOB, key)]
    assert [answer.status_code for answer in answers] == [201] * 3
    first, bobs, again = (answer.json()["jobID"] for answer in answers)
    assert first == again != bobs


def test_no_retry_of_a_successful_job_or_of_anothers(service, job):
    assert [service.http.post(f"{job}/retry", headers=headers).status_code for headers in ({}, AS_BOB)] == [409, 404]


def test_the_limit_on_a_scene_counts_every_band(service, folder):
    scene = write_tiff(folder / "in/bands.tif", np.ones((3, 300, 300), np.uint8))
    assert service.submit(scene, "boxcar").status_code == 413
    body = {"inputs": {"scene": {"href": str(scene), "bands": [1, 2]}}}
    assert service.http.post("/processes/boxcar/plan", json=body).status_code == 200


def test_without_tokens_it_serves_only_this_machine_and_no_foreign_page(folder):
    refused = command("serve", "--host", "0.0.0.0", cwd=folder)
    assert (refused.returncode, "--token" in refused.stderr) == (2, True)
    (port,) = free_ports(1)
    with Service(folder, "--scheduler", f"tcp://127.0.0.1:{port}", "--max-queue=1").until("healthz") as service:
        foreign = {"Origin": "http://foreign.example"}, {"Host": "foreign.example"}, {"Sec-Fetch-Site": "cross-site"}
        assert [service.submit("in/scene.tif", "boxcar", headers).status_code for headers in foreign] == [403] * 3
        assert service.submit("in/scene.tif", "boxcar", {"Content-Type": "text/plain"}).status_code == 415
        # With no scheduler, jobs are accepted and wait.
        assert service.http.get("/readyz").status_code == 503
        queued, too_many = (service.submit("in/scene.tif", "boxcar", {"Origin": service.url}) for _ in range(2))
        assert (queued.status_code, too_many.status_code) == (201, 429)
        assert service.http.get(f"{queued.headers['location']}/results").json()["type"].endswith("/result-not-ready")
