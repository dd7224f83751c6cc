"""COG and Zarr results as a run writes them: their validity, overviews, geometry and labels."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from rio_cogeo.cogeo import cog_validate

from stillscene import denoise
from stillscene.workers.outputs.pyramid import halved
from tests.support.runs import read_zarr, run
from tests.support.scenes import UTM, noisy_scene, read_tiff, write_tiff

SIGMA = {"sigma": 60, "profile": "fast"}


@pytest.mark.slow
@pytest.mark.parametrize("chunk", [pytest.param(256, marks=pytest.mark.slow), 768, 1024])
def test_a_cog_is_valid_and_its_overviews_are_means(client, tmp_path, chunk):
    image = np.tile(noisy_scene(), (2, 3, 10))[:, :576, :2240]
    image[:, :301, :601] = np.nan
    out = run(client, write_tiff(tmp_path / "in.tif", image), tmp_path / "out.tif", SIGMA, chunk=chunk)
    assert cog_validate(out, strict=True, quiet=True) == (True, [], [])
    with rasterio.open(out) as raster:
        expected, levels = raster.read(), len(raster.overviews(1))
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert json.loads(raster.tags()["stillscene"])["parameters"]["sigma"] == [60, 60]
    assert levels >= 3
    for level in range(levels):
        expected = halved(expected)
        np.testing.assert_array_equal(read_tiff(out, overview_level=level), expected)


def test_halving_ignores_missing_pixels():
    pixels = np.array([[[1, 3, 5], [np.nan, 8, 7], [np.nan, np.nan, 2]]], np.float32)
    np.testing.assert_array_equal(halved(pixels), [[[4, 6], [np.nan, 2]]])


@pytest.mark.parametrize("dtype", ["same", "float32"])
def test_geometry_and_nodata_survive_both_formats(client, tmp_path, dtype):
    image = (noisy_scene() / 10).clip(1, 255).astype(np.uint8)
    image[:40] = 0
    scene, settings = write_tiff(tmp_path / "in.tif", image, nodata=0), {"sigma": 6}
    expected = np.nan_to_num(denoise(np.where(image, image, np.nan), "nl-bayes", **settings))
    for out in (
        run(client, scene, tmp_path / "out.tif", settings, dtype=dtype),
        f'ZARR:"{run(client, scene, tmp_path / "out.zarr", settings, dtype=dtype)}":/scene',
    ):
        with rasterio.open(out) as raster:
            assert (raster.crs, raster.transform, raster.nodata) == (UTM["crs"], UTM["transform"], 0)
            assert raster.dtypes[0] == ("uint8" if dtype == "same" else "float32")
            np.testing.assert_array_equal(
                raster.read(1), expected.round().clip(0, 255) if dtype == "same" else expected
            )


def test_a_zarr_input_keeps_its_labels(client, tmp_path):
    pixels = np.stack([noisy_scene(seed=seed) for seed in (0, 1)])
    coords = {"band": ["red", "nir"], "lat": 50 - np.arange(200) / 100, "lon": np.arange(230) / 100}
    image = xr.DataArray(pixels, coords, attrs={"platform": "test"}).transpose("lat", "lon", "band")
    image.to_dataset(name="radiance").to_zarr(tmp_path / "in.zarr", zarr_format=2)
    result = read_zarr(run(client, tmp_path / "in.zarr", tmp_path / "out.zarr", SIGMA))
    xr.testing.assert_equal(result.drop_vars("spatial_ref"), denoise(image, "nl-bayes", **SIGMA))
    assert result.attrs["platform"] == "test"


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_versions_and_overviews(client, tmp_path, version):
    image = np.tile(noisy_scene(), (2, 3, 5))[:, :555, :1101]
    image[:, :300, :600] = -9
    out = run(
        client,
        write_tiff(tmp_path / "in.tif", image, nodata=-9),
        tmp_path / "out.zarr",
        filter="boxcar",
        chunk=256,
        zarr_version=version,
        overviews=True,
    )
    expected = denoise(np.where(image == -9, np.nan, image), "boxcar")
    assert (zarr.open_array(out / "scene").shards is not None) == (version == 3)
    for level in range(4):
        found = read_zarr(out, group=str(level or ""))
        np.testing.assert_array_equal(found, expected)
        assert found.x[0] == 370_000 + 0.25 * 2**level
        expected = halved(expected)
    assert (read_tiff(run(client, out, tmp_path / "again.tif", filter="boxcar")) == -9).sum() == (image == -9).sum()
