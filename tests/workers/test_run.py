import json
import shutil
from functools import partial

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from rio_cogeo.cogeo import cog_validate

from stillscene import InputError, denoise
from stillscene.workers.execution import graphs as batches
from stillscene.workers.execution.overlap import map_with_halo
from stillscene.workers.outputs.pyramid import halved
from stillscene.workers.storage.location import Location
from tests.support.runs import read_zarr, run
from tests.support.scenes import UTM, noisy_scene, read_tiff, write_tiff

SIGMA = {"sigma": 60, "profile": "fast"}


@pytest.mark.parametrize(
    ("shape", "chunk"), [((515, 770), 256), ((515, 770), 768), ((515, 770), None), ((20, 30), 64), ((1, 600), 256)]
)
def test_any_chunking_equals_the_library(client, tmp_path, monkeypatch, shape, chunk):
    monkeypatch.setattr(batches, "BATCH_SIDE", 2)
    image = noisy_scene(*shape)
    image[100:300, 200:520] = np.nan
    scene, expected = write_tiff(tmp_path / "in.tif", image), denoise(image, "nl-bayes", **SIGMA)
    np.testing.assert_array_equal(read_tiff(run(client, scene, tmp_path / "out.tif", SIGMA, chunk=chunk)), expected)
    np.testing.assert_array_equal(read_zarr(run(client, scene, tmp_path / "out.zarr", SIGMA, chunk=chunk)), expected)
    monkeypatch.setattr(batches, "MOST_CORES_SHARING_HALOS", 0)
    np.testing.assert_array_equal(read_tiff(run(client, scene, tmp_path / "wide.tif", SIGMA, chunk=chunk)), expected)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("chunk", [256, 768, 1024])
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


def test_from_s3_to_s3_and_overwriting_there(client, tmp_path, s3):
    image = noisy_scene(300, 520)
    (s3 / "in é.tif").write(write_tiff(tmp_path / "in.tif", image).read_bytes())
    run(client, s3 / "in é.tif", s3 / "a.zarr", {"sigma": 5}, chunk=256)
    run(client, s3 / "in é.tif", s3 / "a.zarr", SIGMA, overwrite=True)
    once = denoise(image, "nl-bayes", **SIGMA)
    np.testing.assert_array_equal(read_zarr(zarr.storage.ObjectStore((s3 / "a.zarr").as_store())), once)
    assert "scene/0.1" not in set((s3 / "a.zarr").files())

    run(client, s3 / "a.zarr", s3 / "b.tif", SIGMA, chunk=256)
    (tmp_path / "b.tif").write_bytes((s3 / "b.tif").read())
    np.testing.assert_array_equal(read_tiff(tmp_path / "b.tif"), denoise(once, "nl-bayes", **SIGMA))
    assert not [name for name in s3.files() if "partial" in name]


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_a_failed_run_leaves_the_old_output_and_nothing_else(client, tmp_path, name):
    scene = write_tiff(tmp_path / "in.tif", noisy_scene(600, 300), tiled=True)
    out = Location(str(run(client, scene, tmp_path / name, SIGMA)))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path != scene}
    scene.write_bytes(scene.read_bytes()[:-300_000])
    with pytest.raises(InputError, match="cannot read"):
        run(client, scene, out, SIGMA, overwrite=True, chunk=256)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path != scene} == before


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


def test_a_chunk_that_keeps_failing_fails_the_run_with_its_reason(client, tmp_path, monkeypatch):
    def filter_and_write(tasks, block, chunk):
        raise ArithmeticError("a kernel's mistake")

    monkeypatch.setattr(
        batches,
        "map_with_halo",
        lambda _, *rest, **options: map_with_halo(partial(filter_and_write, None), *rest, **options),
    )
    with pytest.raises(OSError, match="failed 3 times in a row: ArithmeticError: a kernel's mistake"):
        run(client, write_tiff(tmp_path / "in.tif", noisy_scene()), tmp_path / "out.tif", filter="boxcar", chunk=64)
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


@pytest.mark.parametrize(("name", "read"), [("out.tif", read_tiff), ("out.zarr", read_zarr)])
def test_work_that_is_removed_meanwhile_is_done_again(client, tmp_path, name, read):
    image, removals = noisy_scene(515, 770), []

    def remove_once(chunks):
        if len(chunks) == 3 and not removals:
            removals.append(shutil.rmtree(tmp_path / f".{name}.partial", ignore_errors=True))

    run(client, write_tiff(tmp_path / "in.tif", image), tmp_path / name, SIGMA, chunk=256, progress=remove_once)
    assert removals
    np.testing.assert_array_equal(read(tmp_path / name), denoise(image, "nl-bayes", **SIGMA))
