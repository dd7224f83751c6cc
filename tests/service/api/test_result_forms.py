"""The forms in which a job's results are returned."""

import email
import json
from pathlib import Path

import pytest

from tests.support.services import Service


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with Service(folder, "--input-root=in", "--scheduler", scheduler, "--token=ann=ann-secret-0123") as service:
        service.http.headers["Authorization"] = "Bearer ann-secret-0123"
        yield service


@pytest.mark.slow
def test_results_come_in_the_form_that_was_asked_for(service):
    def results(outputs, response="raw", mode="async"):
        inputs = {"scene": {"href": "scene.tif", "hreflang": "en"}, "profile": "FAST", "sigma": 60}
        body = {"inputs": inputs, "outputs": outputs, "response": response, "mode": mode}
        job_id = service.finished(service.http.post("/processes/nl-bayes/execution", json=body).json()["jobID"])[
            "jobID"
        ]
        return service.http.get(f"/jobs/{job_id}/results")

    zarr = results({"scene": {"format": {"mediaType": "application/vnd+zarr"}}}, "document").json()
    assert (list(zarr), Path(zarr["scene"]["storage"], "scene").is_dir()) == (["scene"], True)
    assert (results({}).status_code, results({"quicklook": {}}).content[1:4]) == (204, b"PNG")
    mixed = results({"scene": {"transmissionMode": "reference"}, "report": {"transmissionMode": "value"}})
    head = f"Content-Type: {mixed.headers['content-type']}\r\n\r\n".encode()
    scene, report = email.message_from_bytes(head + mixed.content).get_payload()
    assert service.http.get(scene["Content-Location"]).content[:2] == b"II"
    assert json.loads(report.get_payload(decode=True))["recipe"]["parameters"]["profile"] == "fast"
