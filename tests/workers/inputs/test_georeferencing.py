"""Where a result lies on the ground, against figures worked out here rather than by a round trip."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio.transform import Affine
from rasterio.warp import transform_bounds

from stillscene import denoise
from tests.support.runs import read_zarr, run
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

CRS, WEST, NORTH, ACROSS, DOWN = "EPSG:32631", 370_000, 4_830_000, 10, -20
GRID = Affine(ACROSS, 0, WEST, 0, DOWN, NORTH)


def centres(left, top, width, height, step=1):
    return {
        "y": NORTH + DOWN * (top + step * (np.arange(height) + 0.5)),
        "x": WEST + ACROSS * (left + step * (np.arange(width) + 0.5)),
    }


def stated_transform(array):
    return Affine.from_gdal(*map(float, array.spatial_ref.GeoTransform.split()))


def write_scene(folder, kind, image):
    if kind == "raster":
        return write_tiff(folder / "in.tif", image, transform=GRID)
    array = xr.DataArray(image, centres(0, 0, *image.shape[::-1]), name="band", attrs={"crs": CRS})
    if kind == "labelled, with a stale transform":
        stale = GRID * Affine.translation(-3, -4)
        array.coords["spatial_ref"] = (), 0, {"GeoTransform": " ".join(map(str, stale.to_gdal()))}
    array.to_netcdf(folder / "in.nc", engine="scipy")
    return folder / "in.nc"


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["tif", "zarr"])
@pytest.mark.parametrize("window", [None, (7, 12, 30, 20)], ids=["whole", "window"])
@pytest.mark.parametrize("kind", ["raster", "labelled", "labelled, with a stale transform"])
def test_each_pixel_stays_where_it_was(client, tmp_path, kind, window, suffix):
    image, (left, top, width, height) = noisy_scene()[:40, :50], window or (0, 0, 50, 40)
    options = {"window": ",".join(map(str, window))} if window else {}
    out = run(client, write_scene(tmp_path, kind, image), tmp_path / f"out.{suffix}", filter="boxcar", **options)
    if suffix == "tif":
        with rasterio.open(out) as raster:
            pixels, transform = raster.read(1), raster.transform
    else:
        pixels = read_zarr(out)
        transform = stated_transform(pixels)
        np.testing.assert_equal({"y": pixels.y.values, "x": pixels.x.values}, centres(left, top, width, height))
    assert transform == Affine(ACROSS, 0, WEST + ACROSS * left, 0, DOWN, NORTH + DOWN * top)
    np.testing.assert_array_equal(pixels, denoise(image[top : top + height, left : left + width], "boxcar"))
    edges = WEST + ACROSS * left, NORTH + DOWN * (top + height), WEST + ACROSS * (left + width), NORTH + DOWN * top
    item = json.loads((tmp_path / f"out.{suffix}.stac.json").read_text())
    assert item["bbox"] == pytest.approx(transform_bounds(CRS, "EPSG:4326", *edges), abs=1e-6)


def test_a_window_on_a_rotated_grid(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", noisy_scene(), transform=Affine(8, 6, WEST, 3, -4, NORTH))
    with rasterio.open(run(client, scene, tmp_path / "out.tif", filter="boxcar", window="10,100,30,20")) as raster:
        assert raster.transform == Affine(8, 6, WEST + 80 + 600, 3, -4, NORTH + 30 - 400)


@pytest.mark.parametrize("kind", ["raster", "labelled"])
def test_a_zarr_overview_covers_the_same_ground(client, tmp_path, kind):
    scene = write_scene(tmp_path, kind, np.tile(noisy_scene()[:20, :200], 3))
    level = read_zarr(run(client, scene, tmp_path / "out.zarr", filter="boxcar", overviews=True), group="1")
    np.testing.assert_equal({"y": level.y.values, "x": level.x.values}, centres(0, 0, 300, 10, step=2))
    assert stated_transform(level) == Affine(2 * ACROSS, 0, WEST, 0, 2 * DOWN, NORTH)


def test_an_overview_of_phase_takes_samples_since_a_mean_would_not_wrap(client, tmp_path):
    first = np.random.default_rng(0).normal(size=(16, 1200)).astype(np.float32).view(np.complex64)
    scene = write_tiff(tmp_path / "in.tif", np.stack([first, -first + 0.3 * first[::-1]]))
    parameters = {"balance": 1, "correlation": (0, 0), "search": 5, "iterations": 1}
    out = run(client, scene, tmp_path / "out.tif", parameters, "nl-insar")
    phase = read_tiff(out)[1]
    assert phase.min() < -3 and phase.max() > 3
    np.testing.assert_array_equal(read_tiff(out, overview_level=0)[1], phase[::2, ::2])
