"""Callbacks to a job's subscriber, which are signed, retried, and made in order."""

import base64
import hmac
import json
from unittest.mock import Mock

import pytest

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import option
from stillscene.service.jobs import admission
from tests.support import processes
from tests.support.processes import wait_for
from tests.support.services import Clock, Service
from tests.support.web import web_server

TOKEN = "ann-secret-0123"


@pytest.fixture
def web(folder):
    with web_server(folder) as server:
        yield server


@pytest.fixture
def flags(folder, tmp_path, scheduler):
    return "--store", tmp_path, "--input-root", folder / "in", "--scheduler", scheduler, "--callback-host=127.0.0.1"


@pytest.fixture
def service(folder, flags):
    with Service(folder, *flags, f"--token=ann={TOKEN}", clock=Clock()) as service:
        service.http.headers["Authorization"] = f"Bearer {TOKEN}"
        yield service


def run_with_callback(service, web):
    body = {"inputs": {"scene": "scene.tif"}, "subscriber": {"successUri": f"{web.url}/done"}}
    return service.http.post("/processes/boxcar/execution", json=body).json()["scene"]["jobID"]


def let_time_pass(service, until):
    """Put the service's clock forward by a second at a time, until a condition holds."""

    def tick():
        service.settings.clock.ahead += 1
        return until()

    wait_for(tick, 30)


@pytest.mark.slow
def test_callbacks_outlast_refusals_in_order_and_signed(service, web):
    web.refusals += [429, 503]
    subscriber = {"successUri": f"{web.url}/success", "failedUri": f"{web.url}/failed"}
    body = {"inputs": {"scene": "scene.tif"}, "subscriber": subscriber}
    job_id = service.http.post("/processes/boxcar/execution", json=body).json()["scene"]["jobID"]
    service.http.delete(f"/jobs/{job_id}")
    let_time_pass(service, until=lambda: len(web.posted) == 2)
    assert [(path, job_id.encode() in body) for path, body in web.posted] == [("/success", True), ("/failed", True)]
    secret = base64.b64decode(service.http.get("/callback-secret").json()["secret"].removeprefix("whsec_"))
    for (_, body), headers in zip(web.posted, web.post_headers, strict=True):
        digest = hmac.digest(
            secret, f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body, "sha256"
        )
        assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"


@pytest.mark.slow
def test_a_callback_is_given_up_after_a_day(service, web):
    web.refusals += [503] * 99
    job_id = run_with_callback(service, web)
    wait_for(lambda: len(web.refusals) < 99)
    service.settings.clock.ahead = 86_400
    assert wait_for(lambda: "did not take the call" in service.http.get(f"/jobs/{job_id}/log").text, 20)
    assert not web.posted


def test_a_callback_names_an_option_as_its_input(service, web, monkeypatch):
    monkeypatch.setattr(admission, "make_plan", Mock(side_effect=InputError(f"give {option('bands')}")))
    body = {"scenes": ["scene.tif"], "subscriber": {"failedUri": f"{web.url}/failed"}}
    service.http.post("/batches", json=body).raise_for_status()
    assert json.loads(wait_for(lambda: web.posted)[0][1])["message"] == "give `scene.bands`"


@pytest.mark.slow
@pytest.mark.parametrize(
    "first", [Service, pytest.param(processes.Service, marks=pytest.mark.processes)], ids=["stopped", "killed"]
)
def test_a_callback_outlasts_a_restart(first, folder, flags, web):
    web.refusals += [503] * 99
    with first(folder, *flags) as service:
        job_id = run_with_callback(service, web)
        wait_for(lambda: len(web.refusals) < 99)
    web.refusals.clear()
    assert not web.posted
    with Service(folder, *flags, clock=Clock()) as service:
        let_time_pass(service, until=lambda: web.posted)
    assert job_id.encode() in web.posted[0][1]
