"""Georeferencing, missing pixels and tile sizes that are declared in less usual ways."""

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray as xr
import zarr
from rasterio import CRS

from stillscene import InputError, denoise
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from tests.support.processes import stillscene
from tests.support.runs import run
from tests.support.scenes import noisy_scene, read_tiff
from tests.support.web import web_server

PIXELS = noisy_scene(80, 90)
HOLE = np.hypot(*(np.indices(PIXELS.shape) - 40)) < 12
BOXCAR = {"filter": "boxcar"}


def netcdf(path, pixels, engine="h5netcdf", coords=None, **attrs):
    dataset = xr.Dataset({"v": (("y", "x"), pixels, attrs)}, coords)
    dataset.to_netcdf(path, engine=engine, encoding={} if "_FillValue" in attrs else {"v": {"_FillValue": None}})
    return path


def centre_of_first_pixel(path):
    with rasterio.open(path) as raster:
        return pyproj.Transformer.from_crs(raster.crs.to_wkt(), "EPSG:4326", always_xy=True).transform(*raster.xy(0, 0))


def test_geostationary_scan_angles_are_georeferenced(client, tmp_path):
    mapping = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": 35786023.0,
        "longitude_of_projection_origin": -75.0,
        "sweep_angle_axis": "x",
    }
    coords = {
        name: (name, np.arange(count, dtype="i2"), {"scale_factor": step, "add_offset": start, "units": "rad"})
        for name, count, step, start in (("x", 90, 5.6e-5, -0.024052), ("y", 80, -5.6e-5, 0.09534))
    }
    scene = netcdf(tmp_path / "a.nc", PIXELS, coords=coords | {"g": ((), 0, mapping)}, grid_mapping="g")
    # The worked example in the GOES-R Product Definition and Users' Guide.
    assert centre_of_first_pixel(run(client, scene, tmp_path / "out.tif", **BOXCAR)) == pytest.approx(
        (-84.690932, 33.846162), abs=1e-4
    )


def test_coordinates_in_kilometres_are_georeferenced(client, tmp_path):
    laea = pyproj.CRS("+proj=laea +lat_0=90 +datum=WGS84")
    coords = {
        "x": ("x", 500 + 10.0 * np.arange(90), {"units": "km"}),
        "y": ("y", -500 - 10.0 * np.arange(80), {"units": "km"}),
    }
    scene = netcdf(tmp_path / "a.nc", PIXELS, coords=coords | {"g": ((), 0, laea.to_cf())}, grid_mapping="g")
    expected = pyproj.Proj(laea)(5e5, -5e5, inverse=True)
    assert centre_of_first_pixel(run(client, scene, tmp_path / "out.tif", **BOXCAR)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "crs", [{"proj:code": "EPSG:32633"}, {"proj:epsg": 32633}, {"proj:projjson": pyproj.CRS(32633).to_json_dict()}]
)
def test_geozarr_attributes_are_georeferenced(client, tmp_path, crs):
    attrs = crs | {"spatial:transform": [30, 0, 5e5, 0, -30, 5e6]}
    xr.Dataset({"v": (("y", "x"), PIXELS, attrs)}).to_zarr(tmp_path / "a.zarr")
    result = run(client, tmp_path / "a.zarr", tmp_path / "out.zarr", window="10,0,50,50", **BOXCAR)
    found = make_plan(Request(scene=str(result), **BOXCAR)).result.geometry
    assert (CRS.from_wkt(found.crs).to_epsg(), found.transform) == (32633, (30, 0, 500_300, 0, -30, 5e6))


def zarr_3(path, pixels):
    zarr.open_group(path, mode="w").create_array("v", data=pixels, fill_value=-9999, dimension_names=["y", "x"])
    return path


WHOLE = PIXELS.round()
FILLS = {
    "valid_range": lambda path: netcdf(path, np.where(HOLE, -999.3, WHOLE), valid_range=[0.0, 9000.0]),
    "valid_max": lambda path: netcdf(path, np.where(HOLE, 9001, WHOLE).astype("u2"), valid_max=np.uint16(9000)),
    "packed": lambda path: netcdf(path, np.where(HOLE, 9001, WHOLE).astype("i2"), valid_max=4500.25, scale_factor=0.5),
    "unsigned": lambda path: netcdf(
        path, np.where(HOLE, -2, WHOLE).astype("i2"), valid_range=np.int16([0, -6]), _Unsigned="true"
    ),
    "default float": lambda path: netcdf(path, np.where(HOLE, 9.969209968386869e36, WHOLE).astype("f4"), "scipy"),
    "default short": lambda path: netcdf(path, np.where(HOLE, -32767, WHOLE).astype("i2")),
    "zarr 3": lambda path: zarr_3(path, np.where(HOLE, -9999, WHOLE).astype("i2")),
}


@pytest.mark.parametrize("fill", FILLS)
def test_fill_stays_missing_and_out_of_its_neighbours(client, tmp_path, fill):
    with rasterio.open(run(client, FILLS[fill](tmp_path / "scene"), tmp_path / "out.tif", **BOXCAR)) as raster:
        result = raster.read(1, masked=True).astype(float).filled(np.nan)
    np.testing.assert_allclose(result, denoise(np.where(HOLE, np.nan, WHOLE), "boxcar"), atol=0.501)


@pytest.mark.parametrize("fill", ["valid_range", "packed", "unsigned"])
@pytest.mark.parametrize("is_decoded", [False, True])
def test_python_honours_the_valid_range_too(tmp_path, fill, is_decoded):
    array = xr.load_dataset(FILLS[fill](tmp_path / "a.nc"), engine="h5netcdf", mask_and_scale=is_decoded).v
    np.testing.assert_array_equal(np.isnan(denoise(array, "boxcar")), HOLE)


@pytest.mark.processes
def test_hdf5_ends_without_a_traceback(tmp_path):
    for command in ["inspect"], ["denoise", tmp_path / "out.zarr"]:
        done = stillscene(command[0], FILLS["unsigned"](tmp_path / "a.nc"), *command[1:], "--filter=boxcar")
        assert (done.returncode, "Traceback" in done.stderr) == (0, False)


def test_pages_world_files_and_rpcs_on_the_web(client, tmp_path):
    with tifffile.TiffWriter(tmp_path / "pages.tif") as writer:
        for page in PIXELS, 2 * PIXELS:
            writer.write(page, metadata=None)
    tifffile.imwrite(tmp_path / "a.tif", PIXELS)
    (tmp_path / "a.tfw").write_text("30\n0\n0\n-30\n500015\n4999985\n")
    scalars = [f"{axis}_{kind}: 1" for kind in ("OFF", "SCALE") for axis in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")]
    terms = [
        f"{axis}_{part}_COEFF_{number}: 1"
        for axis in ("LINE", "SAMP")
        for part in ("NUM", "DEN")
        for number in range(1, 21)
    ]
    (tmp_path / "a_RPC.TXT").write_text("\n".join(scalars + terms))
    with web_server(tmp_path) as web:
        second = read_tiff(run(client, f"{web.url}/pages.tif", tmp_path / "out.tif", variable="2", **BOXCAR))
        geometry = make_plan(Request(scene=f"{web.url}/a.tif", **BOXCAR)).result.geometry
    np.testing.assert_array_equal(second, denoise(2 * PIXELS, "boxcar"))
    assert (geometry.transform, float(geometry.rpcs["LAT_OFF"])) == ((30, 0, 5e5, 0, -30, 5e6), 1)


@pytest.mark.parametrize("form", ["tif", "vrt", "zarr"])
def test_a_huge_block_is_refused_before_it_is_read(tmp_path, form):
    side = 16384
    profile = {"tiled": True, "blockxsize": side, "blockysize": side, "compress": "deflate", "sparse_ok": True}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", side, side, 1, dtype="uint16", **profile).close()
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.vrt", "VRT")
    zarr.create_array(tmp_path / "a.zarr", shape=(8, 4096, 4096), chunks=(8, 4096, 4096), dtype="f4")
    with pytest.raises(InputError, match="take 512 MiB each"):
        make_plan(Request(scene=str(tmp_path / f"a.{form}")))


def test_a_large_block_counts_in_the_plan(tmp_path):
    def projected(side):
        zarr.create_array(tmp_path / f"{side}.zarr", shape=(8192, 8192), chunks=(side, side), dtype="u2")
        return make_plan(Request(scene=str(tmp_path / f"{side}.zarr"), chunk=512, **BOXCAR)).core_bytes

    assert projected(8192) - projected(512) > 128 << 20
