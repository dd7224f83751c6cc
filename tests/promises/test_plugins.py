"""Plug-ins written for an earlier release go on working. manual_example.py is in the manuals of 0.1.0 and 0.2.0."""

import json
import logging
import os

import dask.array
import numpy as np
import pytest
import rasterio
import xarray as xr

from stillscene import denoise
from tests.support.commands import command
from tests.support.processes import stillscene
from tests.support.scenes import read_tiff

pytestmark = pytest.mark.usefixtures("plugins")


@pytest.fixture(scope="module")
def stored(folder):
    return read_tiff(folder / "scaled.tif").astype(np.float32)


def sampled(image):
    padded = np.pad(image, ((0, 0), (0, 0), (1, 1)), "edge")
    return (padded[..., :-2] + padded[..., 2:]) / 2 - image.max(axis=(1, 2), keepdims=True)


def run_job(service, process, **inputs):
    results = service.results("scaled.tif", process, chunk=64, dtype="float32", **inputs)
    return results["scene"]["storage"], service.http.get(results["report"]["href"]).json()


def test_in_python(stored, caplog):
    caplog.set_level(logging.INFO, "stillscene")
    lazy = dask.array.from_array(stored, (1, 40, 64))
    labelled = xr.DataArray(stored, dims=("band", "y", "x"), attrs={"units": "linear"})
    results = {
        "default": denoise(stored[0], "brighten"),
        "bright": denoise(stored, "brighten", gain=3),
        "lazy_bright": denoise(lazy, "brighten", gain="3").compute(),
        "sampled": denoise(stored, "sampled"),
        "lazy_sampled": denoise(lazy, "sampled").compute(),
        "square": denoise(stored, "square", domain="amplitude"),
        "whereabouts": denoise(labelled, "whereabouts").sel(band=["row", "column"]).values,
    }
    expected = {
        "default": 2 * stored[0],
        "bright": 3 * stored,
        "lazy_bright": 3 * stored,
        "sampled": sampled(stored),
        "lazy_sampled": sampled(stored),
        "square": stored**2,
        "whereabouts": np.indices((100, 150)),
    }
    np.testing.assert_equal(results, expected)
    notes = {"shape (2, 100, 150) of float32, last (1, 100, 150)", "units linear, labelled False"}
    assert notes | {"estimated peak = 49"} <= set(caplog.messages)


@pytest.mark.processes
def test_the_manuals_example_on_the_command_line_with_a_worker_process(plugin_path, folder, stored, tmp_path):
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [*plugin_path, os.environ.get("PYTHONPATH")]))}
    options = "--filter=brighten", "--set=gain=3", "--chunk=64", "--workers=1", "--max-workers=1"
    run = stillscene("denoise", folder / "scaled.tif", tmp_path / "out.tif", *options, env=env)
    assert run.returncode == 0, run.stderr
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), 3 * stored)
    assert json.loads((tmp_path / "out.tif.report.json").read_text())["recipe"]["parameters"] == {"gain": 3}


def test_the_manuals_example_is_described():
    described = command("filters", "brighten", "--markdown").stdout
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


def dated(stored):
    """Return the scene on two dates, as named variables with a scale and an offset."""
    attrs = {"units": "linear", "scale_factor": 0.5, "add_offset": 3}
    bands = {
        name: (("time", "y", "x"), [band, band + 1], attrs) for name, band in zip(("VV", "VH"), stored, strict=True)
    }
    return xr.Dataset(bands, {"time": np.array(["2024-01-01", "2024-01-13"], "datetime64[ns]")})


def test_declared_members_decide_what_a_filter_is_handed(service, stored):
    result, report = run_job(service, "declared", gains=[2, 4])
    physical, peaks = stored / 2 + 3, stored.max(axis=(1, 2), keepdims=True) / 2 + 3
    np.testing.assert_array_equal(read_tiff(result), (physical * [[[2]], [[4]]] - peaks - 3) * 2)
    assert report["recipe"]["parameters"] == [{"gains": [2], "peak": 52.5}, {"gains": [4], "peak": 27.5}]
    assert {f"1 of uint16 in linear: gamma0 {name} (1, 100, 150)" for name in ("near", "far")} <= set(report["notes"])
    assert "declared has doubts" in report["warnings"]
    assert (report["confidence"]["score"], report["convergence"]) == (0.25, 2)


def test_a_plug_ins_warning_is_logged_as_one(stored, caplog):
    caplog.set_level(logging.INFO, "stillscene")
    denoise(stored[0], "declared", gains=[2])
    assert [each.message for each in caplog.records if each.levelno == logging.WARNING] == [
        "warning: declared has doubts"
    ]


def test_bands_and_dates_are_handed_over_together_with_their_meanings(stored, caplog):
    caplog.set_level(logging.INFO, "stillscene")
    result = denoise(dated(stored), "declared-together", meaning="VV=amplitude,VH=amplitude")
    np.testing.assert_array_equal(result.VV, np.full((2, 100, 150), 4))
    seen = {f"amplitude {name} 2024-01-{day} None" for name in ("VV", "VH") for day in ("01", "13")}
    assert seen <= set(caplog.messages)


def test_i_and_q_are_one_complex_band_unless_a_filter_takes_them(stored):
    options = {"meaning": {1: "real", 2: "imaginary"}, "band_axis": 0}
    np.testing.assert_array_equal(denoise(stored, "declared-bands", **options)[1], stored[1])
    np.testing.assert_array_equal(denoise(stored, "brighten", **options), 2 * stored)


def test_declared_bands_have_their_types_units_and_reports(service, stored):
    results = service.results("scaled.tif", "declared-bands")
    with rasterio.open(results["scene"]["storage"]) as raster:
        assert (raster.descriptions, raster.dtypes, raster.units) == (("less", "q"), ("int16",) * 2, ("DN", None))
        np.testing.assert_array_equal(raster.read(1), stored[1] - 2)
    (band,) = service.http.get(results["report"]["href"]).json()["bands"]
    assert band["method_noise"]["mean"] == pytest.approx(2)
