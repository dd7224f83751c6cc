"""A service of today takes over a store that release 0.1.0 wrote: see record_0_1.py."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from PIL import Image

from stillscene import denoise
from tests.service.stored.recording import restore
from tests.support.runs import read_zarr
from tests.support.scenes import UTM, read_tiff
from tests.support.services import Service

STORED = Path(__file__).with_name("0.1.0")
JOBS = json.loads((STORED / "requests.json").read_text())
(UPLOAD,) = STORED.glob("store/uploads/*/*/*")


def scene(name):
    return xr.load_dataarray(STORED / "scenes" / name) if name.endswith(".nc") else read_tiff(STORED / "scenes" / name)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return restore("0.1.0", tmp_path_factory.mktemp("released") / "root")


@pytest.fixture(scope="module")
def service(root, scheduler):
    places = "--store", root / "store", "--input-root", root / "scenes"
    with Service(root, *places, "--scheduler", scheduler, "--keep-days=100000") as service:
        yield service


def results_of(service, name):
    status = service.finished(JOBS[name]["id"])
    assert status["status"] == "successful", status["message"]
    return service.http.get(f"/jobs/{JOBS[name]['id']}/results").json()


def pixels_of(service, name):
    stored = results_of(service, name)["scene"]["storage"]
    return read_zarr(stored) if stored.endswith(".zarr") else read_tiff(stored)


def assert_rounded(stored, exact):
    """What the release stored may come from another processor, so a tie may have gone the other way."""
    np.testing.assert_allclose(stored, exact, atol=0.501, rtol=0)


def test_the_jobs_are_listed(service):
    results_of(service, "half done")
    listed = [(job["jobID"], job["processID"]) for job in service.http.get("/jobs?limit=100").json()["jobs"]]
    assert listed[-len(JOBS) :] == [(job["id"], job["process"]) for job in reversed(JOBS.values())]
    log = service.http.get(f"/jobs/{JOBS['finished']['id']}/log").json()["log"]
    assert (log[0]["message"], log[-1]["message"]) == ("accepted", "done")


def test_a_finished_jobs_results_download(service):
    files = {name: service.http.get(each["href"]).content for name, each in results_of(service, "finished").items()}
    kept = STORED / "store/jobs" / JOBS["finished"]["id"] / "results"
    assert files["scene"] == (kept / "scene.tif").read_bytes()
    assert files["quicklook"] == (kept / "scene.tif.quicklook.png").read_bytes()
    assert_rounded(read_tiff(io.BytesIO(files["scene"])), denoise(scene("rgb.tif"), "lee", sigma=7, window=5))
    recipe = json.loads(files["report"])["recipe"]
    assert (recipe["software"], recipe["parameters"]["sigma"]) == ("stillscene 0.1.0", [7, 7, 7])
    assert json.loads(files["stac"])["properties"]["stillscene:recipe"] == recipe


def test_a_finished_zarr_downloads(service, tmp_path):
    href = results_of(service, "finished cube")["scene"]["href"]
    for name in service.http.get(href).json()["files"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(service.http.get(f"{href}/{name}").raise_for_status().content)
    assert_rounded(read_zarr(tmp_path), denoise(scene("cube.nc"), "boxcar", window=3))


@pytest.mark.parametrize(("name", "source"), [("finished", "rgb.tif"), ("finished cube", "cube.nc")])
def test_a_finished_jobs_tiles_show_its_scene_and_its_result(service, name, source):
    tiles, sides = f"/jobs/{JOBS[name]['id']}/tiles", {"before": scene(source), "after": pixels_of(service, name)}
    about, (height, width) = service.http.get(tiles).json(), sides["before"].shape[-2:]
    assert (about["height"], about["width"], about["before"]) == (height, width, True)
    for side, pixels in sides.items():
        picture = Image.open(io.BytesIO(service.http.get(f"{tiles}/{side}/0/0/0.png").raise_for_status().content))
        red, first_band = np.array(picture.convert("RGB"))[..., 0], np.ravel(pixels)[: height * width]
        assert np.corrcoef(red.ravel(), first_band)[0, 1] > 0.98


@pytest.mark.parametrize("name", ["finished", "finished cube"])
def test_an_idempotency_key_still_gives_its_job(service, name):
    job = JOBS[name]
    headers = {"Prefer": "respond-async", "Idempotency-Key": job["key"]}
    answer = service.http.post(f"/processes/{job['process']}/execution", json=job["body"], headers=headers)
    assert (answer.status_code, answer.json().get("jobID")) == (201, job["id"]), answer.text
    assert service.submit("rgb.tif", "median", headers).status_code == 409


def test_a_half_done_job_is_finished(service):
    assert_rounded(pixels_of(service, "half done"), denoise(read_tiff(UPLOAD), "lee", sigma=7))
    report = service.http.get(results_of(service, "half done")["report"]["href"]).json()
    assert report["bands"][0]["radiometric_bias"]["mean_before"] == pytest.approx(read_tiff(UPLOAD).mean())
    assert "taken over" in service.http.get(f"/jobs/{JOBS['half done']['id']}/log").text


def test_an_upload_serves_a_new_job(service, root):
    result = service.results(root / UPLOAD.relative_to(STORED), "median")["scene"]["storage"]
    np.testing.assert_array_equal(read_tiff(result), denoise(read_tiff(UPLOAD), "median"))


def test_a_queued_cube_keeps_its_dates_and_labels(service):
    result, expected = pixels_of(service, "queued cube"), denoise(scene("cube.nc"), "lee", sigma=[7, 9])
    xr.testing.assert_equal(result.reset_coords(drop=True), expected)


def test_queued_bands_are_filtered_together(service):
    planned = {"search": 27, "group": (55, 20, 25), "beta": (1, 1.15, 0.73), "shape": "diamond"}
    expected = denoise(scene("rgb.tif"), "nl-bayes", sigma=7, axes=np.eye(3).ravel().tolist(), **planned)
    np.testing.assert_allclose(pixels_of(service, "queued bands"), expected, rtol=1e-3)


def test_a_queued_choice_of_bands_and_window(service):
    with rasterio.open(results_of(service, "queued window")["scene"]["storage"]) as raster:
        np.testing.assert_array_equal(raster.read(), denoise(scene("rgb.tif")[[2, 0], 8:38, 5:55], "boxcar"))
        assert (raster.crs, raster.xy(0, 0, offset="ul")) == (UTM["crs"], (370_002.5, 4_829_996))


def test_a_queued_alpha_band_is_copied_and_hides(service):
    result, rgba = pixels_of(service, "queued alpha"), scene("rgba.tif")
    np.testing.assert_array_equal(result[3], rgba[3])
    assert_rounded(result[:3], np.nan_to_num(denoise(np.where(rgba[3], rgba[:3], np.nan), "boxcar")))


def test_queued_scaled_decibels_are_filtered_as_decibels(service):
    expected = denoise(scene("scaled.tif") / 100 - 20, "kuan", looks=9, domain="db")
    np.testing.assert_allclose(pixels_of(service, "queued scaled") / 100 - 20, expected, atol=1e-3)


def test_a_queued_pair(service):
    expected = denoise([scene("first.tif"), scene("second.tif")], "nl-insar", balance=1, correlation=[0, 0], search=7)
    np.testing.assert_allclose(pixels_of(service, "queued pair"), expected, atol=1e-3)
