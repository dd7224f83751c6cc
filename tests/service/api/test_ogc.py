"""The routes, through a standard client where there is one."""

import json
import re
import subprocess

import pytest
from owslib.ogcapi.processes import Processes

from tests.support.processes import BIN, wait_for
from tests.support.runs import read_zarr
from tests.support.scenes import noisy_scene, write_tiff
from tests.support.services import ListeningService


@pytest.fixture(scope="module")
def service(folder, scheduler, listener):
    roots = (
        "--input-root",
        folder / "in",
        "--output-root",
        folder / "out",
        "--callback-host",
        listener.url.removeprefix("http://"),
    )
    with ListeningService(folder, "--store", folder / "store", "--scheduler", scheduler, *roots) as service:
        yield service


def test_owslib_finds_describes_and_runs_a_filter(service):
    client = Processes(service.url)
    assert client.api()["openapi"].startswith("3.0")
    assert any(name.endswith("conf/dismiss") for name in client.conformance()["conformsTo"])
    assert {"auto", "nl-bayes", "lattice"} <= {process["id"] for process in client.processes()}
    assert client.process("lee")["inputs"]["window"]["schema"]["default"] == 7
    results = client.execute("lee", {"scene": {"href": "scene.tif"}, "sigma": 60})
    assert set(results) == {"scene", "report", "quicklook", "stac"}
    assert service.http.get(results["report"]["href"]).json()["recipe"]["filter"] == "lee"
    assert (
        service.finished(client.execute("boxcar", {"scene": {"href": "scene.tif"}}, async_=True)["jobID"])["status"]
        == "successful"
    )


@pytest.mark.processes
def test_the_answers_keep_to_the_openapi_document(service, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    job_id = service.finished(service.submit("scene.tif", "boxcar").json()["jobID"])["jobID"]
    # Known values take the fuzzer past the first refusal; its scenes and subscribers are refused by the roots.
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\nprocess = "lee"\njob_id = "{job_id}"\n')
    options = (
        "--checks",
        checks,
        "--max-examples=12",
        "--seed=1",
        "--phases=examples,fuzzing",
        "--suppress-health-check=all",
    )
    run = subprocess.run(
        [BIN / "st", "run", f"{service.url}/api", *options], capture_output=True, text=True, cwd=tmp_path
    )
    assert run.returncode == 0, run.stdout[-3000:]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_as_people_write_it(service, encoding):
    inputs = {
        "scene": "scene.tif",
        "sigma": "60",
        "chunk": "256",
        "profile": "fast",
        "format": "Zarr",
        "patch": {"value": "5"},
        "priority": "1",
    }
    plan = service.http.post("/processes/NL_Bayes/plan", content=json.dumps({"inputs": inputs}).encode(encoding)).json()
    assert (plan["recipe"]["parameters"]["sigma"], plan["plan"]["chunks"], plan["plan"]["format"]) == ([60], 6, "zarr")
    assert plan["plan"]["projected_cpu_seconds"] > 0


@pytest.mark.parametrize(
    ("inputs", "named"),
    [
        ('"scene": "scene.tif", "sigma": "4,6"', "sigma"),
        ('"scene": "scene.tif", "sigma": 1, "sigma": 2', "sigma"),
        ('"scene": "scene.tif", "sigma": true', "sigma"),
        ('"scene": "scene.tif", "sigma": NaN', "sigma"),
        ('"scene": "scene.tif", "chnuk": 256', "did you mean 'chunk'"),
        ('"scene": "scene.tif", "chunk": 256.5', "chunk"),
        ('"scene": "scene.tif", "nodata": 1e300', "nodata"),
        ('"scene": {"url": "scene.tif"}', "inputs.scene.href"),
        ("", "inputs.scene"),
        ("'scene'", "not valid JSON"),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(service, inputs, named):
    response = service.http.post("/processes/nl-bayes/execution", content=f'{{"inputs": {{{inputs}}}}}')
    assert response.is_client_error
    assert named in response.json()["detail"]


@pytest.mark.slow
def test_the_list_is_paged_and_filtered(service):
    ids = [service.finished(service.submit("scene.tif", "median").json()["jobID"])["jobID"] for _ in range(3)]
    first = service.http.get("/jobs", params={"processID": "median", "limit": 2, "status": "successful,failed"}).json()
    second = service.http.get(next(link["href"] for link in first["links"] if link["rel"] == "next")).json()
    assert [job["jobID"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    for query in "minDuration=999", "datetime=../2020-01-01T00:00:00Z", "status=running&processID=median", "type=other":
        assert service.http.get(f"/jobs?{query}").json()["jobs"] == []


def test_an_idempotency_key(service):
    first, again, other = (
        service.submit("scene.tif", "boxcar", {"Idempotency-Key": "k"}, window=side) for side in (3, 3, 5)
    )
    assert (again.json()["jobID"], other.status_code) == (first.json()["jobID"], 409)


def test_callbacks_and_a_chosen_output(service, folder, listener):
    subscriber = {"successUri": f"{listener.url}/done"}
    body = {
        "inputs": {"scene": "scene.tif", "output": {"href": str(folder / "out/é 1.zarr")}},
        "subscriber": subscriber,
    }
    results = service.http.post("/processes/boxcar/execution", json=body).json()
    assert read_zarr(results["scene"]["storage"]).shape == (300, 520)
    assert json.loads(wait_for(lambda: dict(listener.posted).get("/done"))) == results
    assert service.http.get(results["stac"]["href"]).json()["type"] == "Feature"
    assert service.http.post("/processes/boxcar/execution", json=body).status_code == 409


def test_a_failure_its_log_its_callback_and_a_retry(service, folder, listener):
    scene = write_tiff(folder / "in/cut.tif", noisy_scene(600, 300), tiled=True, nodata=-1)
    whole = scene.read_bytes()
    scene.write_bytes(whole[:-300_000])
    body = {"inputs": {"scene": "cut.tif"}, "mode": "async", "subscriber": {"failedUri": f"{listener.url}/failed"}}
    job = service.finished(service.http.post("/processes/boxcar/execution", json=body).json()["jobID"])
    assert (job["status"], "truncated" in job["message"]) == ("failed", True)
    assert "truncated" in service.http.get(f"/jobs/{job['jobID']}/log").text
    assert json.loads(wait_for(lambda: dict(listener.posted).get("/failed")))["jobID"] == job["jobID"]
    scene.write_bytes(whole)
    assert service.finished(service.http.post(f"/jobs/{job['jobID']}/retry").json()["jobID"])["status"] == "successful"


def test_dismissing_a_finished_job_deletes_its_results(service, folder):
    job_id = service.finished(service.submit("scene.tif", "boxcar").json()["jobID"])["jobID"]
    assert service.http.delete(f"/jobs/{job_id}").json()["status"] == "dismissed"
    assert service.http.get(f"/jobs/{job_id}/results").status_code == 410
    assert wait_for(lambda: not (folder / "store/jobs" / job_id / "results").exists())


def test_a_job_is_counted_and_logged(service):
    def successes():
        counter = r'stillscene_jobs_ended_total{process="frost",status="successful"} (\S+)'
        return sum(map(float, re.findall(counter, service.http.get("/metrics").text)))

    before = successes()
    job_id = service.finished(service.submit("scene.tif", "frost", looks=4).json()["jobID"])["jobID"]
    assert wait_for(lambda: successes() == before + 1)
    lines = [json.loads(line) for line in service.log.read_text().splitlines()]
    assert [line["message"] for line in lines if line.get("job") == job_id][:2] == ["accepted", "claimed"]
