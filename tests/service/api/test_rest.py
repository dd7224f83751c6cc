"""A job from its request to its result, and the mistakes that are refused on the way."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

from stillscene import denoise
from tests.support import processes
from tests.support.scenes import SHARED, UTM, noisy_scene, read_tiff, real
from tests.support.services import Service


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with Service(
        folder, "--store", folder / "store", "--input-root", folder / "in", "--scheduler", scheduler
    ) as service:
        yield service


@pytest.fixture(scope="module")
def server(folder, scheduler):
    """A service in its own process. GDAL holds the GIL while it reads a link, so a thread could not answer it."""
    roots = "--input-root", folder / "in", "--input-root", SHARED
    with processes.Service(folder, "--store", folder / "served", "--scheduler", scheduler, *roots) as server:
        yield server


@pytest.mark.processes
def test_a_job_equals_the_library_and_opens_in_gdal_from_its_link(server, folder):
    response = server.submit(folder / "in/scene.tif", sigma=60, chunk=256)
    assert response.status_code == 201
    job = server.finished(response.json()["jobID"])
    assert response.headers["location"].endswith(f"/jobs/{job['jobID']}")
    assert (job["type"], job["status"], job["progress"]) == ("process", "successful", 100)
    link = server.http.get(f"/jobs/{job['jobID']}/results").json()["scene"]
    with rasterio.open(link["href"]) as raster:
        assert raster.transform == UTM["transform"]
        np.testing.assert_array_equal(raster.read(1), denoise(noisy_scene(300, 520), "nl-bayes", sigma=60))
    tail = server.http.get(link["href"], headers={"Range": "bytes=-10"})
    assert (tail.status_code, tail.content) == (206, server.http.get(link["href"]).content[-10:])
    assert server.http.get(link["href"], headers={"Range": "bytes=999999999-"}).status_code == 416


@pytest.mark.processes
def test_the_pleiades_scene(server):
    scene = real("optical/pleiades_pan.tif")
    removed = read_tiff(scene) - read_tiff(server.results(scene, sigma=4.6)["scene"]["href"])
    assert 1 < removed.std() < 4.6
    assert abs(removed.mean()) < 0.05


def test_records_and_results_on_s3(folder, scheduler, s3):
    (s3 / "raw/scene.tif").write((folder / "in/scene.tif").read_bytes())
    places = "--store", s3 / "store", "--input-root", s3 / "raw"
    with processes.Service(folder, *places, "--scheduler", scheduler) as service:
        link = service.results(s3 / "raw/scene.tif", sigma=60, format="zarr")["scene"]
        assert link["storage"].startswith(f"{s3}/store/")
        np.testing.assert_array_equal(
            read_tiff(f'ZARR:"/vsicurl/{link["href"]}":/scene'), denoise(noisy_scene(300, 520), "nl-bayes", sigma=60)
        )


@pytest.mark.parametrize(
    ("scene", "process", "inputs", "status", "message"),
    [
        ("in/absent.tif", "nl-bayes", {}, 422, "does not exist"),
        ("in/scene.tif", "nl-bays", {}, 404, "did you mean 'nl-bayes'"),
        ("in/scene.tif", "nl-bayes", {"sigam": 3}, 422, "did you mean 'sigma'"),
        ("in/scene.tif", "nl-bayes", {"sigma": -3}, 422, "greater than 0"),
        ("in/scene.tif", "nl-bayes", {"format": "gif"}, 422, "format"),
        ("in/../elsewhere.tif", "nl-bayes", {}, 403, "outside the input roots: upload it, or ask the operator"),
    ],
)
def test_a_mistake_is_refused_and_writes_nothing(service, folder, scene, process, inputs, status, message):
    before = sorted(folder.glob("store/jobs/*"))
    response = service.submit(folder / scene, process, **inputs)
    assert response.status_code == status
    assert message in response.json()["detail"]
    assert sorted(folder.glob("store/jobs/*")) == before


def test_health_and_an_unknown_job(service):
    assert service.http.get("/healthz").status_code == 200
    assert service.http.get("/jobs/nothing").status_code == 404


def test_a_range_gives_exactly_its_bytes(service):
    result = service.results("scene.tif", "boxcar")["scene"]
    content = Path(result["storage"]).read_bytes()
    size = len(content)
    for asked, start, end in ("10-19", 10, 20), ("-7", size - 7, size), (f"{size - 3}-", size - 3, size):
        answer = service.http.get(result["href"], headers={"Range": f"bytes={asked}"})
        assert (answer.status_code, answer.content) == (206, content[start:end])
        assert answer.headers["Content-Range"] == f"bytes {start}-{end - 1}/{size}"
    assert service.http.get(result["href"], headers={"Range": f"bytes={size}-"}).status_code == 416
