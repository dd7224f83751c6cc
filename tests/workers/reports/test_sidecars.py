import json

import numpy as np
import pytest
import rasterio

from tests.support.runs import run
from tests.support.scenes import speckled, with_noise, write_tiff


def sidecar(client, scene, kind, filter, parameters=None, **options):
    out = run(client, scene, scene.with_name("out.tif"), parameters, filter, overwrite=True, **options)
    return json.loads(out.with_name(f"out.tif.{kind}.json").read_text())


def test_each_band_has_its_own_figures(client, tmp_path):
    image = np.stack([with_noise(np.full((120, 200), 100 * sigma), sigma, sigma) for sigma in (5, 20, 9)])
    image[1, :30] = image[2] = np.nan
    report = sidecar(client, write_tiff(tmp_path / "in.tif", image), "report", "boxcar", chunk=128)
    *bands, _ = report["bands"]
    assert [(band["band"], band["valid_fraction"]) for band in report["bands"]] == [(1, 1), (2, 0.75), (3, 0)]
    assert [band["noise_before"]["sigma"] for band in bands] == pytest.approx([5, 20], rel=0.1)
    assert [band["radiometric_bias"]["mean_before"] for band in bands] == pytest.approx([500, 2000], rel=1e-3)
    assert report["warnings"] == ["band 3: it has no valid pixel"]


def test_amplitude_is_judged_as_intensity_and_a_changed_mean_is_warned_of(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", np.sqrt(speckled(np.full((120, 200), 400), 1)))
    report = sidecar(client, scene, "report", "median", {"domain": "amplitude", "window": 9})
    bias = report["bands"][0]["radiometric_bias"]
    # The median of one-look intensity is log 2 times its mean.
    assert (bias["mean_before"], bias["relative"]) == pytest.approx((400, np.log(2) - 1), rel=0.05)
    assert f"band 1: the mean changed by {bias['relative']:+.1%}" in report["warnings"]


def test_a_change_that_rounding_undoes_is_warned_of(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", with_noise(np.full((120, 200), 100), 0.45).round().astype(np.uint8))
    for dtype, is_warned in ("same", True), ("float32", False):
        warnings = sidecar(client, scene, "report", "boxcar", dtype=dtype)["warnings"]
        assert any("rounding undoes" in warning for warning in warnings) == is_warned
        assert any(warning.endswith("give `dtype=float32`") for warning in warnings) == is_warned  # for any interface


def test_the_stac_item_is_dated_by_the_scene(client, tmp_path):
    with rasterio.open(scene := write_tiff(tmp_path / "in.tif", np.ones((9, 9), np.uint8)), "r+") as raster:
        raster.update_tags(ACQUISITION_START_TIME="2021-03-04T05:06:07.891")
    assert sidecar(client, scene, "stac", "boxcar")["properties"]["datetime"] == "2021-03-04T05:06:07+00:00"
