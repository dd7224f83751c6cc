"""The same pixels, stored in any way, give the same result."""

import h5py
import numpy as np
import pytest
import rasterio.shutil
import xarray as xr
import zarr

from stillscene import InputError, denoise
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.unpacking import Unpacked
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location
from tests.support import products
from tests.support.runs import read_zarr, run
from tests.support.scenes import noisy_scene, read_tiff, slc_pair, write_tiff
from tests.support.web import web_server

PIXELS = noisy_scene(150, 290).clip(1).astype(np.uint16)
BANDS = np.stack([PIXELS, PIXELS[::-1], PIXELS[:, ::-1]])
LEE = {"filter": "lee", "parameters": {"noise": "gaussian"}, "dtype": "float32", "chunk": 128}


def copied(driver, name, **options):
    def write(folder, pixels):
        rasterio.shutil.copy(write_tiff(folder / "source.tif", pixels), folder / name, driver, **options)
        return folder / name

    return write


def labelled(name, order=(..., "lat", "lon"), **options):
    def write(folder, pixels):
        dataset = (
            xr.DataArray(pixels.astype(np.int32), dims=("channel", "lat", "lon")[-pixels.ndim :])
            .transpose(*order)
            .to_dataset(name="radiance")
        )
        (dataset.to_zarr if name.endswith("zarr") else dataset.to_netcdf)(folder / name, **options)
        return folder / name

    return write


def plain_zarr(name=None, dtype="u2", shards=False, **options):
    def write(folder, pixels):
        sizes = {"chunks": (1, 50, 100)[-pixels.ndim :]} | ({"shards": (1, 100, 200)[-pixels.ndim :]} if shards else {})
        zarr.create_array(folder / "a.zarr", name=name, data=pixels.astype(dtype), **sizes, **options)
        return folder / "a.zarr"

    return write


def npy(change):
    def write(folder, pixels):
        np.save(folder / "a.npy", change(pixels))
        return folder / "a.npy"

    return write


def hdf5(folder, pixels):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("science/grid/image", data=pixels, compression="gzip")
    return folder / "a.h5"


FORMS = {
    "striped": copied("GTiff", "Scène une.TIF", compress="lzw"),
    "tiled bigtiff": copied("GTiff", "a.tiff", tiled=True, bigtiff="yes", compress="zstd", interleave="band"),
    "one strip": copied("GTiff", "a.tif", blockysize=150, compress="deflate", endianness="big"),
    "jpeg 2000": copied("JP2OpenJPEG", "a.JP2", reversible="yes", quality=100),
    "nitf": copied("NITF", "a.ntf"),
    "vrt": copied("VRT", "a.vrt"),
    "envi": copied("ENVI", "a.img", interleave="bil"),
    "envi header": lambda folder, pixels: copied("ENVI", "a.dat")(folder, pixels).with_suffix(".hdr"),
    "png": copied("PNG", "a.png"),
    "netcdf 3": labelled("a.nc", engine="scipy"),
    "netcdf 4": labelled("a.nc", ("lon", ..., "lat"), engine="h5netcdf"),
    "hdf5": hdf5,
    "zarr 2 dataset": labelled("a.zarr", ("lat", "lon", ...), zarr_format=2),
    "zarr 3 dataset": labelled("a.zarr", zarr_format=3, consolidated=False),
    "zarr big-endian": plain_zarr(dtype=">f4", zarr_format=2),
    "zarr sharded in a group": plain_zarr("level/0", shards=True),
    "npy": npy(lambda pixels: pixels.astype(">i8")),
    "npy fortran": npy(np.asfortranarray),
    "npy bands last": npy(
        lambda pixels: np.ascontiguousarray(np.moveaxis(pixels, 0, -1)) if pixels.ndim == 3 else pixels
    ),
}


@pytest.mark.parametrize("pixels", [PIXELS, BANDS], ids=["one band", "three"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form(client, tmp_path, form, pixels):
    result = read_tiff(run(client, FORMS[form](tmp_path, pixels), tmp_path / "out.tif", **LEE))
    np.testing.assert_array_equal(result, denoise(pixels, "lee", noise="gaussian"))


@pytest.mark.parametrize("write", [products.dimap, products.safe])
def test_a_products_folder(client, tmp_path, write):
    result = read_tiff(run(client, write(tmp_path / "PRODUCT.SAFE", PIXELS), tmp_path / "out.tif", **LEE))
    np.testing.assert_array_equal(result, denoise(PIXELS, "lee", noise="gaussian"))


@pytest.mark.parametrize("where", ["s3", "web"])
@pytest.mark.parametrize(
    "form", ["striped", "jpeg 2000", "envi", "netcdf 3", "netcdf 4", "npy", "zarr 2 dataset", "zarr big-endian"]
)
def test_remote(client, tmp_path, s3, where, form):
    name = FORMS[form](tmp_path, PIXELS).name
    for file in Location(str(tmp_path)).files() if where == "s3" else ():
        (s3 / file).write((tmp_path / file).read_bytes())
    with web_server(tmp_path) as web:
        result = read_tiff(run(client, f"{s3 if where == 's3' else web.url}/{name}", tmp_path / "out.tif", **LEE))
    np.testing.assert_array_equal(result, denoise(PIXELS, "lee", noise="gaussian"))


def test_a_signed_redirect_is_followed_but_not_recorded(client, tmp_path):
    write_tiff(tmp_path / "a.tif", PIXELS)
    with web_server(tmp_path) as web:
        web.redirects["/latest"] = "/a.tif?signature=secret"
        run(client, f"{web.url}/latest", tmp_path / "out.tif", **LEE)
    assert "secret" not in (tmp_path / "out.tif.report.json").read_text()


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


def test_choosing_a_part(client, tmp_path):
    coords = {"band": ["r", "g", "b"], "y": -np.arange(150.0), "x": np.arange(290.0)}
    xr.Dataset({"raw": (tuple(coords), BANDS), "flags": (("v", "u"), PIXELS[::2])}, coords).to_zarr(
        tmp_path / "a.zarr", zarr_format=2
    )
    with pytest.raises(InputError, match="--variable from flags, raw"):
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
