"""What a result keeps of its scene, and which pixels count as missing."""

import json

import numpy as np
import pystac
import pytest
import rasterio
import xarray as xr
from rasterio.enums import ColorInterp

from stillscene import denoise
from tests.support.runs import run
from tests.support.scenes import noisy_scene, read_tiff, real, slc_pair, speckled, write_tiff

PIXELS = (noisy_scene() / 10).clip(1, 255).astype(np.uint8)
REAL_SCENES = {
    "optical/pleiades_pan.tif": "nl-bayes",
    "optical/pleiades_4band.tif": "nl-bayes",
    "optical/worldview3_rpc.ntf": "nl-bayes",
    "optical/utm_4band_float64.tif": "nl-bayes",
    "optical/utm_pan_zero_border.tif": "nl-bayes",
    "optical/sentinel2_red.jp2": "nl-bayes",
    "radar/sentinel1_slc.tif": "sar-bayes",
    "radar/slc_gcps.tif": "sar-bayes",
    "radar/sentinel1_db.tif": "sar-bayes",
    "radar/sentinel1_grd_gcps.tif": "sar-bayes",
    "radar/opera_rtc_nan.tif": "sar-bayes",
    "set12/01.png": "nl-bayes",
}


def geometry(path):
    with rasterio.open(path) as raster:
        points, crs = raster.gcps
        return (
            raster.shape,
            raster.crs,
            raster.transform,
            [(p.row, p.col, p.x, p.y, p.z) for p in points],
            crs if points else None,
            raster.rpcs and raster.rpcs.to_dict(),
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_SCENES)
def test_every_real_scene_runs_with_no_option_and_keeps_its_geometry(client, tmp_path, name):
    out = run(client, real(name), tmp_path / "out.tif", filter="auto")
    report = json.loads((tmp_path / "out.tif.report.json").read_text())
    assert report["recipe"]["filter"] == REAL_SCENES[name]
    assert geometry(out) == geometry(real(name))
    item = pystac.Item.from_file(tmp_path / "out.tif.stac.json")
    item.validate()
    assert (item.geometry is not None) == bool({"crs", "gcps", "rpcs"} & set(report["scene"]["geometry"]))


@pytest.mark.parametrize("name", ["optical/worldview3_rpc.ntf", "radar/slc_gcps.tif"])
def test_gcps_and_rpcs_survive_zarr_and_follow_a_window(client, tmp_path, name):
    between = run(client, real(name), tmp_path / "a.zarr", filter="boxcar")
    out = run(client, between, tmp_path / "out.tif", filter="boxcar", window="7,5,50,60")
    (*_, points, crs, rpcs), (*_, kept_points, kept_crs, kept_rpcs) = geometry(real(name)), geometry(out)
    assert (kept_points, kept_crs) == ([(row - 5, column - 7, *place) for row, column, *place in points], crs)
    assert kept_rpcs == (rpcs and rpcs | {"line_off": rpcs["line_off"] - 5, "samp_off": rpcs["samp_off"] - 7})


@pytest.mark.slow
@pytest.mark.parametrize("through_zarr", [False, True])
def test_band_metadata_tags_and_a_rotated_grid(client, tmp_path, through_zarr):
    scene = write_tiff(
        tmp_path / "in.tif",
        np.stack([PIXELS] * 3),
        transform=rasterio.Affine(2, 0.5, 1000, 0.5, 2, 5000),
        photometric="rgb",
    )
    with rasterio.open(scene, "r+") as raster:
        raster.descriptions, raster.units = ("red", "green", "blue"), ("W", "W", "mW")
        raster.scales, raster.offsets = (0.5, 0.25, 1), (-3, -3, -3)
        raster.update_tags(mission="Pléiades")
    source = run(client, scene, tmp_path / "a.zarr", filter="boxcar") if through_zarr else scene
    with (
        rasterio.open(scene) as before,
        rasterio.open(run(client, source, tmp_path / "out.tif", {"sigma": 6})) as after,
    ):
        for name in "descriptions", "units", "scales", "offsets", "colorinterp", "transform", "crs":
            assert getattr(after, name) == getattr(before, name)
        assert after.tags()["mission"] == "Pléiades"
        assert json.loads(after.tags()["stillscene"])["parameters"]["patch"]


def test_scaled_decibels_are_filtered_as_decibels(client, tmp_path):
    decibels = 10 * np.log10(speckled(np.full((90, 90), 0.05), 4))
    scene = write_tiff(tmp_path / "in.tif", np.round((decibels + 20) * 100).astype(np.int16))
    with rasterio.open(scene, "r+") as raster:
        raster.scales, raster.offsets, raster.units = (0.01,), (-20,), ("dB",)
    result = read_tiff(run(client, scene, tmp_path / "out.tif", {"looks": 4}, "kuan"))
    np.testing.assert_allclose(result / 100 - 20, denoise(decibels, "kuan", looks=4, domain="db"), atol=0.03)


@pytest.mark.parametrize("kind", ["mask", "alpha", "zero border", "infinity"])
def test_missing_pixels(client, tmp_path, kind):
    missing = np.add.outer(np.arange(200), np.arange(230)) < 90
    pixels = {
        "zero border": PIXELS * ~missing,
        "infinity": np.where(missing, -np.inf, PIXELS),
        "alpha": np.stack([PIXELS, ~missing * np.uint8(200)]),
    }.get(kind, PIXELS)
    scene = write_tiff(tmp_path / "in.tif", pixels, alpha="yes" if kind == "alpha" else "no")
    if kind == "mask":
        with rasterio.open(scene, "r+") as raster:
            raster.write_mask(~missing)
    with rasterio.open(run(client, scene, tmp_path / "out.tif")) as raster:
        np.testing.assert_array_equal(raster.read_masks(1) == 0, missing)
        expected = denoise(np.where(missing, np.nan, PIXELS), "nl-bayes")
        np.testing.assert_allclose(raster.read(1)[~missing], expected.clip(0, 255)[~missing], atol=0.5)
        if kind == "alpha":
            assert raster.colorinterp[1] == ColorInterp.alpha
            np.testing.assert_array_equal(raster.read(2), pixels[1])
    assert ("border of zeros" in (tmp_path / "out.tif.report.json").read_text()) == (kind == "zero border")


def test_nodata_none_turns_the_border_off(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", np.pad(PIXELS, 9))
    with rasterio.open(run(client, scene, tmp_path / "out.tif", nodata="none")) as raster:
        assert raster.read_masks(1).all()


@pytest.mark.parametrize("declared", [None, 0])
def test_an_isolated_complex_zero_is_a_sample(client, tmp_path, declared):
    image = slc_pair(np.zeros((200, 200)), 0.5, 1e4)[0].round() + 0.5j
    image[:, :10] = image[62:66, 90] = image[30, 30] = image[64, 127:129] = 0
    scene = write_tiff(tmp_path / "in.tif", image.astype(np.complex64), nodata=declared)
    missing = np.zeros(image.shape, bool)
    missing[:, :10] = missing[62:66, 90] = True
    result = read_tiff(run(client, scene, tmp_path / "out.tif", {"looks": 1}, "lee", chunk=64))
    np.testing.assert_array_equal(result, denoise(np.where(missing, np.nan, image), "lee", looks=1))


def test_what_netcdf_says_in_attributes(client, tmp_path):
    attrs = {"_Unsigned": "true", "missing_value": np.int8(-1), "grid_mapping": "utm: xc yc", "long_name": 5}
    utm = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": 3, "false_easting": 5e5}
    coords = {
        "xc": ("xc", np.arange(200) * 10.0, {"standard_name": "projection_x_coordinate"}),
        "yc": ("yc", np.arange(230) * -10.0, {"standard_name": "projection_y_coordinate"}),
        "time": np.datetime64("2020-05-01T10:00:00", "ns"),
    }
    pixels = np.where(np.eye(200, 230), 255, PIXELS.clip(0, 254)).astype(np.uint8)
    dataset = xr.Dataset(
        {"band": (("xc", "yc"), pixels.view(np.int8), attrs), "utm": ((), 0, utm)}, coords, {"license": "CC-BY"}
    )
    dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")
    with rasterio.open(
        run(client, tmp_path / "a.nc", tmp_path / "out.tif", filter="median", dtype="float32")
    ) as raster:
        np.testing.assert_array_equal(
            raster.read(1), np.nan_to_num(denoise(np.where(pixels == 255, np.nan, pixels).T, "median"), nan=255)
        )
        assert (raster.transform.a, raster.transform.e, raster.crs.is_projected) == (10, -10, True)
        assert raster.tags()["license"] == "CC-BY"
    assert json.loads((tmp_path / "out.tif.stac.json").read_text())["properties"]["datetime"].startswith(
        "2020-05-01T10"
    )


def test_each_variable_has_its_own_missing_values(client, tmp_path):
    variables = {
        name: (("y", "x"), np.where(np.eye(200, 230), value, PIXELS), {"missing_value": value})
        for name, value in (("a", -1.0), ("b", -9999.0))
    }
    xr.Dataset(variables).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    with rasterio.open(
        run(client, tmp_path / "a.zarr", tmp_path / "out.tif", filter="boxcar", variable="a,b")
    ) as raster:
        np.testing.assert_array_equal(raster.read_masks() == 0, [np.eye(200, 230)] * 2)


def test_infrared_that_gdal_calls_alpha_is_filtered(client, tmp_path):
    pixels = np.stack([PIXELS, PIXELS[::-1], PIXELS[:, ::-1], PIXELS * (PIXELS > 40)])
    result = read_tiff(run(client, write_tiff(tmp_path / "in.tif", pixels), tmp_path / "out.tif", filter="median"))
    np.testing.assert_array_equal(result, denoise(pixels, "median"))
