"""Batches over REST."""

import io
import json

import numpy as np
import pystac
import pytest

from stillscene import denoise
from stillscene.filters.core.messages import option
from stillscene.workers.cluster.connection import Connection
from tests.support import processes
from tests.support.processes import wait_for
from tests.support.scenes import noisy_scene, read_tiff, write_tiff
from tests.support.services import BRISK, ListeningService, Service


@pytest.fixture(scope="module")
def options(folder, night):
    return "--input-root", folder / "in", "--output-root", folder / "out"


@pytest.fixture(scope="module")
def service(folder, options, scheduler):
    with ListeningService(folder, *options, "--store", folder / "store", "--scheduler", scheduler) as service:
        yield service


def start(service, **body):
    answer = service.http.post("/batches", json={"name": "Night 1", "process": "boxcar"} | body)
    assert answer.status_code == 201, answer.text
    return answer.headers["location"]


def filtered(file):
    return denoise(read_tiff(file), "boxcar")


def counts(service, batch):
    """Wait for a batch to end, and return how many of its jobs have each status."""
    ended = wait_for(lambda: "finished" in (now := service.http.get(batch).json()) and now)
    return {status: count for status, count in ended["counts"].items() if count}


@pytest.mark.slow
def test_a_bad_scene_fails_alone_and_is_retried(service, folder):
    batch = start(service, prefix="night", scenes=[{"href": "late.tif"}, {"href": "/elsewhere/a.tif"}])
    assert counts(service, batch) == {"successful": 3, "failed": 2}
    write_tiff(folder / "in/late.tif", noisy_scene())
    service.http.post(f"{batch}/retry").raise_for_status()
    assert counts(service, batch) == {"successful": 4, "failed": 1}
    (failed,) = service.http.get("/jobs?name=night+1&status=failed").json()["jobs"]
    assert "outside the input roots" in failed["message"]

    document = service.http.get(f"{batch}/results").json()
    pystac.Collection.from_dict(document).validate()
    items = [service.http.get(link["href"]).json() for link in document["links"] if link["rel"] == "item"]
    assert [item["id"].partition("-")[0] for item in items] == ["late", "a", "b", "c"]
    for item, name in zip(items[1:], ["night/a.tif", "night/b.tif", "night/deep/c.tif"], strict=True):
        pystac.validation.validate_dict(item)
        assert item["links"][0] == {"rel": "derived_from", "href": str(folder / "in" / name)}
        result = io.BytesIO(service.http.get(item["assets"]["scene"]["href"]).content)
        np.testing.assert_array_equal(read_tiff(result), filtered(folder / "in" / name))


def test_an_item_collection_to_a_folder(service, folder):
    features = [{"id": name, "assets": {"pan": {"href": f"./{name}.tif"}}} for name in "ab"]
    (folder / "in/night/items.json").write_text(json.dumps({"features": [*features, {"id": "empty"}]}))
    batch = start(service, items={"href": "night/items.json"}, inputs={"output": str(folder / "out/new")})
    assert counts(service, batch) == {"successful": 2, "failed": 1}
    np.testing.assert_array_equal(read_tiff(*folder.glob("out/new/b-*.tif")), filtered(folder / "in/night/b.tif"))
    (item,) = folder.glob("out/new/b-*.stac.json")
    assert json.loads(item.read_text())["links"][0]["href"] == str(folder / "in/night/b.tif")


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ({}, 422),
        ({"scenes": ["a.tif"] * 10_001}, 413),
        ({"prefix": "/"}, 403),
        ({"scenes": ["a"], "inputs": {"window": 4}}, 422),
    ],
)
def test_what_would_fail_every_scene_is_refused(service, body, status):
    assert service.http.post("/batches", json={"process": "boxcar"} | body).status_code == status


@pytest.mark.slow
@pytest.mark.parametrize(
    "first", [Service, pytest.param(processes.Service, marks=pytest.mark.processes)], ids=["stopped", "killed"]
)
def test_a_batch_is_dismissed_and_goes_on_after_a_restart(first, tmp_path, options, scheduler, no_scheduler):
    options = *options, "--store", tmp_path / "store"
    with first(tmp_path, *options, "--scheduler", no_scheduler).until("readyz/api") as idle:
        dismissed, waiting = (start(idle, scenes=["night/a.tif"] * 3).removeprefix(idle.url) for _ in range(2))
        assert "waiting for the Dask scheduler" in idle.http.get(waiting).json()["message"]
        assert 'stillscene_jobs{status="accepted"} 6.0' in idle.http.get("/metrics").text
        assert wait_for(lambda: "stillscene_backlog_cpu_seconds 6.0" in idle.http.get("/metrics").text)
        assert idle.http.delete(dismissed).json()["counts"]["dismissed"] == 3
    with Service(tmp_path, *options, "--scheduler", scheduler) as service:
        assert (counts(service, waiting), counts(service, dismissed)) == ({"successful": 3}, {"dismissed": 3})
        service.http.post(f"{dismissed}/retry")
        assert counts(service, dismissed) == {"successful": 3}
        assert len(service.http.get("/batches").json()["batches"]) == 2


def test_a_batch_that_was_closed_is_retried_at_once(folder, tmp_path, options, scheduler):
    delays = BRISK._replace(poll=0.05, cleanup=0.1)
    with Service(folder, *options, "--store", tmp_path, "--scheduler", scheduler, delays=delays) as service:
        batch = start(service, scenes=["later.tif"])
        assert counts(service, batch) == {"failed": 1}
        wait_for(lambda: not service.parts.jobs.catalogue.active_ids(), 20)
        write_tiff(folder / "in/later.tif", noisy_scene())
        assert service.http.post(f"{batch}/retry").json()["counts"]["failed"] == 0
        assert counts(service, batch) == {"successful": 1}


def test_an_owners_waiting_scenes_are_limited(tmp_path, options, no_scheduler):
    with Service(tmp_path, *options, "--scheduler", no_scheduler, "--max-owner-scenes=3").until("readyz/api") as idle:
        first = start(idle, scenes=["a.tif"] * 2)
        assert idle.http.post("/batches", json={"scenes": ["a.tif"] * 2}).status_code == 429
        idle.http.delete(first)
        assert idle.http.post("/batches", json={"scenes": ["a.tif"] * 3}).status_code == 201


def test_a_hindrance_names_an_option_as_its_input(tmp_path, options, no_scheduler, monkeypatch):
    monkeypatch.setattr(Connection, "hindrance", f"give {option('bands')}")
    with Service(tmp_path, *options, "--scheduler", no_scheduler).until("readyz/api") as idle:
        batch, (job,) = idle.http.get(start(idle, scenes=["a.tif"])).json(), idle.http.get("/jobs").json()["jobs"]
    assert batch["message"] == job["message"] == "give `scene.bands`"
