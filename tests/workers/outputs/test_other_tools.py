"""Results are laid out as other tools expect: GDAL, libtiff, xarray and STAC clients."""

import json

import numpy as np
import pyproj
import pystac
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray as xr
from rasterio import CRS, Affine

from stillscene import denoise
from tests.support.runs import read_zarr, run
from tests.support.scenes import UTM, noisy_scene, write_tiff

PIXELS = noisy_scene(80, 90)
BOXCAR = {"filter": "boxcar"}


def centre_of_first_pixel(path):
    with rasterio.open(path) as raster:
        return pyproj.Transformer.from_crs(raster.crs.to_wkt(), "EPSG:4326", always_xy=True).transform(*raster.xy(0, 0))


@pytest.mark.parametrize(
    "proj",
    ["+proj=eqearth +lon_0=10 +datum=WGS84", "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=6371229"],
)
def test_a_crs_that_geotiff_cannot_hold(client, tmp_path, proj):
    scene = write_tiff(tmp_path / "a.tif", PIXELS, crs=CRS.from_proj4(proj), transform=Affine(0.1, 0, 1, 0, -0.1, 2))
    assert centre_of_first_pixel(run(client, scene, tmp_path / "out.tif", **BOXCAR)) == centre_of_first_pixel(scene)
    run(client, write_tiff(tmp_path / "b.tif", PIXELS, **UTM), tmp_path / "out.tif", overwrite=True, **BOXCAR)
    assert not (tmp_path / "out.tif.aux.xml").exists()


WHOLE = PIXELS.round()


def tagged(path, pixels=WHOLE, tags=None, **profile):
    with rasterio.open(write_tiff(path, pixels.astype("i2"), **UTM | profile), "r+") as raster:
        raster.update_tags(**tags or {})
        raster.scales = [1e-4] * raster.count
    return path


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("source", ["text tags", "odd attributes"])
def test_a_zarr_result_is_strict_json_and_goes_on_to_netcdf(client, tmp_path, source, version):
    if source == "text tags":
        scene = tagged(
            tmp_path / "a.tif",
            tags={"_FillValue": "-9999", "scale_factor": "0.0001", "add_offset": "0.0"},
            nodata=-9999,
        )
    else:
        attrs = {"scale_factor": 1e-4, "limit": np.nan, "about": {"a": None}, "is_good": True, "levels": [1, np.inf]}
        xr.Dataset({"v": (("y", "x"), WHOLE, attrs)}).to_zarr(scene := tmp_path / "a.zarr")
    result = run(client, scene, tmp_path / "out.zarr", zarr_version=version, **BOXCAR)
    for file in (*result.rglob(".z*"), *result.rglob("zarr.json")):
        json.loads(file.read_text(), parse_constant=pytest.fail)
    xr.open_zarr(result).to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    found = xr.load_dataset(tmp_path / "b.nc", engine="h5netcdf").scene
    np.testing.assert_allclose(found, 1e-4 * denoise(WHOLE, "boxcar"), atol=6e-5)
    assert json.loads(found.attrs["stillscene"])["filter"] == "boxcar"


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_overviews_follow_geozarr_and_form_a_tree(client, tmp_path, version):
    scene = write_tiff(tmp_path / "a.tif", np.tile(PIXELS, (2, 2, 3)), **UTM)
    result = run(client, scene, tmp_path / "out.zarr", overviews=True, chunk=64, zarr_version=version, **BOXCAR)
    tree = xr.open_datatree(result, engine="zarr")
    layout = tree.attrs["multiscales"]["layout"]
    assert [(each["asset"], each.get("derived_from")) for each in layout[:3]] == [
        ("scene", None),
        ("1/scene", "scene"),
        ("2/scene", "1/scene"),
    ]
    assert [list(tree[each["asset"]].shape[1:]) for each in layout] == [each["spatial:shape"] for each in layout]
    half = read_zarr(result, group="1")
    np.testing.assert_allclose(half, read_zarr(result).coarsen(x=2, y=2).mean(), 1e-6)
    assert (half.x[0], half.rio.transform()) == (370_000.5, Affine(*layout[1]["spatial:transform"]))


@pytest.mark.parametrize(
    ("west", "size", "bbox"),
    [(200, 0.1, [-160, 32, -151, 40]), (175, 0.1, [175, 32, -176, 40]), (0, 4, [-180, -90, 180, 40])],
)
def test_the_stac_item_is_valid_across_the_antimeridian(client, tmp_path, west, size, bbox):
    placed = {"crs": "EPSG:4326", "transform": Affine(size, 0, west, 0, -size, 40)}
    run(
        client,
        tagged(tmp_path / "a.tif", tags={"datetime": "2021-06-01T02:00:00+09:00"}, **placed),
        tmp_path / "my #1.tif",
        **BOXCAR,
    )
    item = pystac.Item.from_dict(json.loads((tmp_path / "my #1.tif.stac.json").read_text()))
    item.validate()
    assert (item.bbox, item.datetime.isoformat()) == (pytest.approx(bbox), "2021-05-31T17:00:00+00:00")
    assert item.assets["scene"].href == "./my%20%231.tif"


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(70, 2050), (1027, 300), pytest.param((4300, 4199), marks=pytest.mark.slow)])
def test_overviews_lie_where_gdal_takes_them_to(client, tmp_path, shape):
    ramps = np.indices(shape, np.float32) + 1
    scene, found = write_tiff(tmp_path / "a.tif", ramps, tiled=True, **UTM), []
    for chunk in (256, 512, 768)[max(shape) > 4000 :]:
        result = run(client, scene, tmp_path / f"{chunk}.tif", {"window": 3}, chunk=chunk, **BOXCAR)
        with rasterio.open(result) as raster:
            levels = len(raster.overviews(1))
        found.append([rasterio.open(result, overview_level=level).read() for level in range(levels)])
        for overview in found[-1]:
            for axis, ramp in enumerate(overview):
                centres = (np.indices(ramp.shape)[axis] + 0.5) * shape[axis] / ramp.shape[axis] + 0.5
                np.testing.assert_allclose(ramp[1:-2, 1:-2], centres[1:-2, 1:-2], atol=0.01)
    for ours, others in zip(found[0], found[-1], strict=False):
        np.testing.assert_array_equal(ours, others)


def test_a_tile_without_data_is_stored_too(client, tmp_path):
    pixels = np.tile(WHOLE, (14, 12)).astype("u2")
    pixels[:600, :600] = 0
    with tifffile.TiffFile(
        run(client, write_tiff(tmp_path / "a.tif", pixels, nodata=0), tmp_path / "out.tif", **BOXCAR)
    ) as tiff:
        assert all(min(page.databytecounts) > 0 for page in tiff.pages)
