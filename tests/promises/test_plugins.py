"""Plug-ins written for an earlier release go on working. manual_example.py is the example in the manual of 0.1.0."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import rasterio

from tests.support.processes import stillscene
from tests.support.scenes import read_tiff

IN_PYTHON = """
import logging, sys
import dask.array, numpy as np, xarray as xr
import stillscene

logging.getLogger("stillscene").addHandler(logging.StreamHandler(sys.stdout))
logging.getLogger("stillscene").setLevel(logging.INFO)
image = np.load("image.npy")
lazy = dask.array.from_array(image, (1, 40, 64))
labelled = stillscene.denoise(xr.DataArray(image, dims=("band", "y", "x"), attrs={"units": "linear"}), "whereabouts")
np.savez(
    "results.npz",
    default=stillscene.denoise(image[0], "brighten"),
    bright=stillscene.denoise(image, "brighten", gain=3),
    lazy_bright=stillscene.denoise(lazy, "brighten", gain="3").compute(),
    sampled=stillscene.denoise(image, "sampled"),
    lazy_sampled=stillscene.denoise(lazy, "sampled").compute(),
    square=stillscene.denoise(image, "square", domain="amplitude"),
    whereabouts=labelled.sel(band=["row", "column"]).values,
)
"""


@pytest.fixture(scope="module")
def stored(folder):
    return read_tiff(folder / "scaled.tif").astype(np.float32)


def sampled(image):
    padded = np.pad(image, ((0, 0), (0, 0), (1, 1)), "edge")
    return (padded[..., :-2] + padded[..., 2:]) / 2 - image.max(axis=(1, 2), keepdims=True)


def run_job(service, process, **inputs):
    results = service.results("scaled.tif", process, chunk=64, dtype="float32", **inputs)
    return results["scene"]["storage"], service.http.get(results["report"]["href"]).json()


def test_in_python(with_plugins, stored, tmp_path):
    np.save(tmp_path / "image.npy", stored)
    run = subprocess.run(
        [sys.executable, "-c", IN_PYTHON], env=os.environ | with_plugins, cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    expected = {
        "default": 2 * stored[0],
        "bright": 3 * stored,
        "lazy_bright": 3 * stored,
        "sampled": sampled(stored),
        "lazy_sampled": sampled(stored),
        "square": stored**2,
        "whereabouts": np.indices((100, 150)),
    }
    np.testing.assert_equal(dict(np.load(tmp_path / "results.npz")), expected)
    notes = {"shape (2, 100, 150) of float32, last (1, 100, 150)", "units linear, labelled False"}
    assert notes | {"estimated peak = 49"} <= set(run.stdout.splitlines())


def test_the_manuals_example_on_the_command_line(with_plugins, folder, stored, tmp_path):
    options = "--filter=brighten", "--set=gain=3", "--chunk=64", "--workers=1"
    run = stillscene("denoise", folder / "scaled.tif", tmp_path / "out.tif", *options, env=os.environ | with_plugins)
    assert run.returncode == 0, run.stderr
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), 3 * stored)
    assert json.loads((tmp_path / "out.tif.report.json").read_text())["recipe"]["parameters"] == {"gain": 3}
    described = stillscene("filters", "brighten", "--markdown", env=os.environ | with_plugins).stdout
    assert "| `gain` | number | `2.0` | The factor. |" in described


def test_the_manuals_example_over_rest(service, stored):
    process = service.http.get("/processes/brighten").json()
    gain = process["inputs"]["gain"]
    assert (process["description"], gain["description"]) == ("Multiplies each pixel.", "The factor.")
    assert gain["schema"]["default"] == 2
    np.testing.assert_array_equal(read_tiff(run_job(service, "brighten", gain=3)[0]), 3 * stored)
    assert service.submit("scaled.tif", "brighten", gain="much").status_code == 422


def test_what_is_learnt_from_a_sample_is_recorded_and_reaches_the_workers(service, stored):
    result, report = run_job(service, "sampled", remark="private")
    np.testing.assert_array_equal(read_tiff(result), sampled(stored))
    assert (report["recipe"]["parameters"], report["convergence"]) == ({"levels": [99, 49]}, 3)


def test_the_survey_the_boxes_and_new_bands(service):
    result, report = run_job(service, "whereabouts")
    with rasterio.open(result) as raster:
        np.testing.assert_array_equal(raster.read((2, 3)), np.indices((100, 150)))
        assert raster.descriptions == ("reflectivity", "row", "column")
    notes = {"shape (2, 100, 150) of uint16, last (1, 100, 150)", "units linear, labelled True", "estimated peak = 49"}
    assert notes <= set(report["notes"])


def test_a_domain_field_asks_for_physical_values(service, stored):
    result, report = run_job(service, "square")
    np.testing.assert_array_equal(read_tiff(result), ((stored / 2 + 3) ** 2 - 3) * 2)
    assert [band["method_noise"]["kind"] for band in report["bands"]] == ["amplitude ratio"] * 2
    np.testing.assert_array_equal(read_tiff(run_job(service, "additive-square")[0]), stored**2)
