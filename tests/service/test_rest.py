import numpy as np
import pytest
import rasterio

from stillscene import denoise
from tests.support.processes import Service
from tests.support.scenes import SHARED, UTM, noisy_scene, read_tiff, real


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with Service(
        folder,
        "--store",
        folder / "store",
        "--input-root",
        folder / "in",
        "--input-root",
        SHARED,
        "--scheduler",
        scheduler,
    ) as service:
        yield service


def test_a_job_equals_the_library_and_opens_in_gdal_from_its_link(service, folder):
    response = service.submit(folder / "in/scene.tif", sigma=60, chunk=256)
    assert response.status_code == 201
    job = service.finished(response.json()["jobID"])
    assert response.headers["location"].endswith(f"/jobs/{job['jobID']}")
    assert (job["type"], job["status"], job["progress"]) == ("process", "successful", 100)
    link = service.http.get(f"/jobs/{job['jobID']}/results").json()["scene"]
    with rasterio.open(link["href"]) as raster:
        assert raster.transform == UTM["transform"]
        np.testing.assert_array_equal(raster.read(1), denoise(noisy_scene(300, 520), "nl-bayes", sigma=60))
    tail = service.http.get(link["href"], headers={"Range": "bytes=-10"})
    assert (tail.status_code, tail.content) == (206, service.http.get(link["href"]).content[-10:])
    assert service.http.get(link["href"], headers={"Range": "bytes=999999999-"}).status_code == 416


def test_the_pleiades_scene(service):
    scene = real("optical/pleiades_pan.tif")
    removed = read_tiff(scene) - read_tiff(service.results(scene, sigma=4.6)["scene"]["href"])
    assert 1 < removed.std() < 4.6
    assert abs(removed.mean()) < 0.05


def test_records_and_results_on_s3(folder, scheduler, s3):
    (s3 / "raw/scene.tif").write((folder / "in/scene.tif").read_bytes())
    with Service(folder, "--store", s3 / "store", "--input-root", s3 / "raw", "--scheduler", scheduler) as service:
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
        ("in/../elsewhere.tif", "nl-bayes", {}, 403, "--input-root"),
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
