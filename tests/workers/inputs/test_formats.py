"""The same pixels, stored in any way, give the same result."""

import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.unpacking import Unpacked
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location
from tests.support import products
from tests.support.formats import BANDS, FORMS, PIXELS
from tests.support.runs import read_zarr, run
from tests.support.scenes import read_tiff, slc_pair

LEE = {"filter": "lee", "parameters": {"noise": "gaussian"}, "dtype": "float32", "chunk": 128}


@pytest.mark.slow
@pytest.mark.parametrize("pixels", [PIXELS, BANDS], ids=["one band", "three"])
@pytest.mark.parametrize("form", FORMS)
def test_each_format_gives_the_same_result(client, tmp_path, form, pixels):
    result = read_tiff(run(client, FORMS[form](tmp_path, pixels), tmp_path / "out.tif", **LEE))
    np.testing.assert_array_equal(result, denoise(pixels, "lee", noise="gaussian"))


@pytest.mark.parametrize("write", [products.dimap, products.safe])
def test_a_products_folder(client, tmp_path, write):
    result = read_tiff(run(client, write(tmp_path / "PRODUCT.SAFE", PIXELS), tmp_path / "out.tif", **LEE))
    np.testing.assert_array_equal(result, denoise(PIXELS, "lee", noise="gaussian"))


def test_separate_i_and_q(client, tmp_path):
    image = slc_pair(np.zeros((60, 70)), 0.5)[0]
    xr.Dataset({"i": (("y", "x"), image.real), "q": (("y", "x"), image.imag)}).to_zarr(
        tmp_path / "a.zarr", zarr_format=2
    )
    np.testing.assert_array_equal(
        read_zarr(run(client, tmp_path / "a.zarr", tmp_path / "b.zarr", filter="kuan")), denoise(image, "kuan")
    )


def test_each_date_is_filtered_alone_and_keeps_its_labels(client, tmp_path):
    dates = np.array(["2024-01-01", "2024-02-01", "2024-03-01"], "M8[ns]")
    pixels = np.stack([BANDS[:2], BANDS[1:] * 3.0, np.full(BANDS[:2].shape, np.nan)]).astype(np.float32)
    cube = xr.DataArray(
        pixels, {"time": dates, "band": ["a", "b"], "y": np.arange(150.0), "x": np.arange(290.0)}
    ).transpose("band", "y", "x", "time")
    cube.to_dataset(name="cube").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    result = read_zarr(run(client, tmp_path / "a.nc", tmp_path / "out.zarr")).drop_vars("spatial_ref")
    xr.testing.assert_equal(result, denoise(cube, "nl-bayes"))
    np.testing.assert_array_equal(result.isel(time=1), denoise(pixels[1], "nl-bayes"))


def test_choosing_a_variable_bands_and_a_window(client, tmp_path):
    coords = {"band": ["r", "g", "b"], "y": -np.arange(150.0), "x": np.arange(290.0)}
    xr.Dataset({"raw": (tuple(coords), BANDS), "flags": (("v", "u"), PIXELS[::2])}, coords).to_zarr(
        tmp_path / "a.zarr", zarr_format=2
    )
    with pytest.raises(InputError, match="`variable` from flags, raw"):
        run(client, tmp_path / "a.zarr", tmp_path / "out.zarr")
    with pytest.raises(InputError, match="no band '4': choose from 1 to 3, r, g, b"):
        run(client, tmp_path / "a.zarr", tmp_path / "out.zarr", variable="raw", bands="4")
    with pytest.raises(InputError, match="not inside the scene's 290 columns"):
        run(client, tmp_path / "a.zarr", tmp_path / "out.zarr", variable="raw", window="200,0,100,10")
    result = read_zarr(
        run(
            client,
            tmp_path / "a.zarr",
            tmp_path / "out.zarr",
            variable="raw",
            bands="b,1",
            window="30,20,200,100",
            **LEE,
        )
    )
    np.testing.assert_array_equal(result, denoise(BANDS[[2, 0], 20:120, 30:230], "lee", noise="gaussian"))
    assert (result.band.values.tolist(), result.x[0], result.y[0]) == (["b", "r"], 30, -20)


@pytest.mark.parametrize(
    ("form", "unpacks"),
    [("striped", True), ("png", True), ("jpeg 2000", True), ("vrt", True), ("zarr big-endian", False)],
)
def test_large_blocks_are_decoded_once(tmp_path, monkeypatch, form, unpacks):
    pixels = np.tile(PIXELS, (2, 4))
    plan = make_plan(
        Request(scene=str(FORMS[form](tmp_path, pixels)), **LEE | {"chunk": 512 if form.startswith("zarr") else 256})
    )
    assert plan.unpacks == unpacks
    if unpacks:
        asked, read = [], RasterSource.read
        monkeypatch.setattr(RasterSource, "read", lambda source, boxes: asked.append(boxes) or read(source, boxes))
        unpacked = Unpacked(plan.scene, plan.chunk, Location(str(tmp_path / "work")))
        for region in unpacked.regions:
            unpacked.write(region)
        np.testing.assert_array_equal(unpacked.read(plan.scene.box)[0], pixels)
        assert len(asked) <= 2
