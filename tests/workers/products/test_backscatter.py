"""From Sentinel-1's counts to calibrated backscatter."""

import shutil
from functools import cache

import numpy as np
import pytest
import rasterio
import xarray as xr

from stillscene import InputError, denoise
from stillscene.filters.core.geometry import Box
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from tests.support import products
from tests.support.cases import backscatter, slc
from tests.support.processes import stillscene
from tests.support.runs import read_zarr, run
from tests.support.scenes import read_tiff, real, speckled, write_tiff

SHAPE = 200, 300
Y, X = np.indices(SHAPE)
TRUTH = np.where(np.hypot(Y - 100, X - 190) < 60, 0.002, 0.1)
LAKE = np.hypot(Y - 100, X - 190) < 50
GAIN, NOISE = products.gain(SHAPE), products.noise_power(SHAPE)


def counts(seed, truth=TRUTH):
    return np.sqrt(speckled(truth * GAIN**2 + NOISE, 4.4, seed=seed)).round().astype("u2")


def grd(folder, vv=None, vh=None):
    images = {"iw-grd-vh": counts(1, TRUTH / 4) if vh is None else vh, "iw-grd-vv": counts(2) if vv is None else vv}
    return products.sentinel_1(folder / "A.SAFE", images).parent


def read(scene, box=None, **options):
    plan = make_plan(Request(scene=str(scene), filter="boxcar", **options))
    return next(plan.scene.read([box or plan.scene.box]))


@pytest.mark.processes
def test_one_command_from_a_zip_to_decibels(tmp_path):
    options = "--calibrate", "sigma0", "--subtract-noise", "--output-domain", "dB"
    done = stillscene("denoise", products.packed(grd(tmp_path), "zip"), tmp_path / "out.tif", *options)
    assert done.returncode == 0, done.stderr
    with rasterio.open(tmp_path / "out.tif") as result:
        assert (result.descriptions, result.units, result.dtypes[0]) == (("VH", "VV"), ("dB", "dB"), "float32")
        assert len(result.gcps[0]) == 4
        vv = 10 ** (result.read(2) / 10)
    assert (vv[LAKE].mean(), vv[:, :100].mean()) == pytest.approx((0.002, 0.1), rel=0.04)
    assert vv[LAKE].std() < 0.0004


@pytest.mark.parametrize("name", ["sigma0", "beta0", "gamma0"])
def test_calibration(tmp_path, name):
    np.testing.assert_allclose(
        read(grd(tmp_path), calibrate=name)[1], (counts(2) / products.gain(SHAPE, name)) ** 2, 1e-5
    )


@pytest.mark.slow
def test_the_noise_is_subtracted_after_filtering_in_any_window_and_chunk(client, tmp_path):
    folder, options = grd(tmp_path), {"filter": "boxcar", "calibrate": "sigma0", "window": "20,10,270,180"}
    plain = read_tiff(run(client, folder, tmp_path / "a.tif", **options))
    subtracted = read_tiff(run(client, folder, tmp_path / "b.tif", subtract_noise=True, **options))
    noise = (NOISE / GAIN**2)[10:190, 20:290]
    np.testing.assert_allclose(subtracted, np.maximum(plain - noise, noise / 1000), atol=1e-7)
    chunked = read_zarr(run(client, folder, tmp_path / "c.zarr", subtract_noise=True, chunk=64, **options))
    np.testing.assert_array_equal(chunked, subtracted)


def test_without_calibration_the_noise_is_in_counts(client, tmp_path):
    result = read_tiff(run(client, grd(tmp_path), tmp_path / "a.tif", filter="auto", subtract_noise=True))
    assert np.mean((result[1] / GAIN)[LAKE] ** 2) == pytest.approx(0.002, rel=0.04)


def test_an_slc_is_calibrated_also_by_its_gdal_subdataset_name(client, tmp_path):
    image = np.round(300 * slc(1)).astype("c8")
    folder = products.sentinel_1(tmp_path / "A.SAFE", {"iw1-slc-vv": image * 2, "iw2-slc-vv": image}).parent
    expected = denoise(image / products.gain(image.shape), "boxcar")
    for number, options in enumerate(
        [{"variable": "IW2", "calibrate": "sigma0"}, {"variable": "SIGMA0:IW2_VV:INTENSITY"}]
    ):
        np.testing.assert_allclose(
            read_tiff(run(client, folder, tmp_path / f"{number}.tif", filter="boxcar", **options)), expected, 1e-5
        )


def test_eopf_is_calibrated_alike(tmp_path):
    found = read(products.eopf(tmp_path, {"VV": counts(2)}), calibrate="sigma0")
    np.testing.assert_allclose(found[0], (counts(2) / GAIN) ** 2, 1e-5)


@pytest.mark.parametrize("bands", [None, "VH"])
@pytest.mark.parametrize("calibrate", [None, "sigma0"])
def test_the_border_strip_is_masked_and_calm_water_is_not(tmp_path, bands, calibrate):
    sea = np.where((X > 200) | (Y > 150), 0, 0.1)  # nothing but thermal noise, along two edges
    strip = (X < 40 + Y // 10) | (Y < 22) | (X > 285)
    faint = np.random.default_rng(0).integers(0, 12, SHAPE) * (X > 14)
    vv, vh = (np.where(strip, faint, counts(seed, sea)).astype("u2") for seed in (1, 2))
    folder = grd(tmp_path, vv, vh)
    missing = np.isnan(read(folder, calibrate=calibrate, bands=bands))
    assert missing[:, strip].all()
    assert missing[0, ~strip].mean() < 0.002
    np.testing.assert_array_equal(
        np.isnan(read(folder, Box(15, 30, 90, 290), calibrate=calibrate, bands=bands)), missing[:, 15:90, 30:290]
    )
    assert not np.isnan(read(folder, nodata="none")).any()


@pytest.mark.parametrize(
    ("stored", "scale"), [(lambda power: power, 1), (lambda power: np.round(1000 * np.log10(power)).astype("i2"), 0.01)]
)
@pytest.mark.parametrize("domain", ["intensity", "amplitude", "db"])
def test_any_radar_scene_can_change_its_domain(client, tmp_path, stored, scale, domain):
    scene = write_tiff(tmp_path / "a_VV.tif", stored(backscatter(1).astype("f4")))
    filtered = read_tiff(run(client, scene, tmp_path / "b.tif", filter="auto", dtype="float32"))
    power = filtered if scale == 1 else 10 ** (filtered * scale / 10)
    expected = {"intensity": power, "amplitude": power**0.5, "db": 10 * np.log10(power)}[domain]
    np.testing.assert_allclose(
        read_tiff(run(client, scene, tmp_path / "c.tif", filter="auto", output_domain=domain)), expected, 1e-4
    )


def test_a_filter_that_needs_no_domain_still_converts_from_the_named_one(client, tmp_path):
    scene = write_tiff(tmp_path / "Sigma0_VV_db.tif", np.full(SHAPE, -10, "f4"))
    np.testing.assert_allclose(
        read_tiff(run(client, scene, tmp_path / "a.tif", filter="boxcar", output_domain="intensity")), 0.1, 1e-5
    )


def test_what_cannot_be_done_is_refused(tmp_path):
    optical = write_tiff(tmp_path / "red.tif", np.random.default_rng(0).normal(900, 9, SHAPE))
    with pytest.raises(InputError, match="no tables to calibrate"):
        read(optical, calibrate="sigma0")
    with pytest.raises(InputError, match="no radar band"):
        make_plan(Request(scene=str(optical), output_domain="db"))
    with pytest.raises(InputError, match="intensity once calibrated"):
        read(folder := grd(tmp_path), calibrate="sigma0", meaning="VV=amplitude")
    (table,) = folder.rglob("noise-*vv*")
    table.unlink()
    with pytest.raises(InputError, match=f"{table.name} is absent"):
        read(folder, subtract_noise=True)


@pytest.mark.slow
def test_the_real_annotation_as_xarray_sentinel_reads_it(tmp_path):
    import xarray_sentinel

    (original,) = real("products").glob("S1A_IW_GRDH*")
    folder, boxes = (
        shutil.copytree(original, tmp_path / original.name),
        [Box(650, 8700, 700, 8800), Box(16_000, 25_000, 16_050, 25_100)],
    )
    profile = {"width": 26_144, "height": 16_676, "count": 1, "dtype": "uint16", "tiled": True, "sparse_ok": True}
    for image in folder.glob("measurement/*"):
        image.unlink()
        with rasterio.open(image, "w", "GTiff", **profile) as raster:
            for box in boxes:
                raster.write(counts(1)[:50, :100], 1, window=((box.top, box.bottom), (box.left, box.right)))

    @cache
    def group(name):
        return xr.open_dataset(folder, engine="sentinel-1", group=f"IW/VV{name}")

    for name, table in {"sigma0": "sigmaNought", "beta0": "betaNought", "gamma0": "gamma"}.items():
        scene = make_plan(Request(scene=str(folder), filter="boxcar", calibrate=name, subtract_noise=True)).scene
        for box, ours in zip(boxes, scene.read(boxes), strict=True):
            part = group("").measurement[box.top : box.bottom, box.left : box.right]
            np.testing.assert_allclose(
                ours[1], xarray_sentinel.calibrate_intensity(part, group("/calibration")[table]), 1e-5
            )
    corner = group("/gcp").isel(azimuth_time=-1, slant_range_time=-1)
    assert scene.description.geometry.gcps[-1] == tuple(
        float(corner[key]) for key in ("line", "pixel", "longitude", "latitude", "height")
    )


@pytest.mark.parametrize("is_named_by_path", [False, True])
def test_the_noise_of_an_eopf_store_is_refused(tmp_path, is_named_by_path):
    store = products.eopf(tmp_path, {"VV": counts(2)})
    variable = str(next(store.glob("*/measurements/grd")).relative_to(store)) if is_named_by_path else None
    with pytest.raises(InputError, match="leave `subtract_noise` out, or give the SAFE product") as refusal:
        read(store, subtract_noise=True, variable=variable)
    assert refusal.value.option == "subtract_noise"
