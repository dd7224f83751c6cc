"""What each product's reader makes of its bands, grids, georeferencing and absent files."""

import json
import shutil

import numpy as np
import pytest
import rasterio

from stillscene import InputError
from tests.support import products
from tests.support.cases import covariance
from tests.support.runs import run
from tests.support.sample_products import COUNTS, LIGHT, POWERS, PRODUCTS, WAVES, build, plan_of, stored
from tests.support.scenes import real, write_tiff
from tests.support.web import web_server


@pytest.mark.parametrize(
    ("name", "scale", "offset"), [("sentinel-2", 1e-4, -0.1008), ("landsat", 2e-5, -0.1), ("stac", 1e-4, -0.1)]
)
def test_an_optical_product_keeps_its_scale_date_and_place(client, tmp_path, name, scale, offset):
    with rasterio.open(run(client, build(name, tmp_path), tmp_path / "out.tif")) as result:
        assert (result.scales[1], result.offsets[1]) == pytest.approx((scale, offset))
        assert (result.scales[2], result.nodata, result.crs.to_epsg()) == (1, 0, 32631)
    assert (
        json.loads((tmp_path / "out.tif.stac.json").read_text())["properties"]["datetime"]
        == "2024-01-02T03:04:05+00:00"
    )


@pytest.mark.parametrize(
    ("builder", "keys", "grids"),
    [
        (products.sentinel_1, ["iw1-slc-vv", "iw2-slc-vv"], ["IW1", "IW2"]),
        (products.sentinel_2, ["B04_10m", "B05_20m"], ["10m", "20m"]),
        (products.landsat, ["B4", "B8"], ["30m", "15m"]),
        (products.stac_item, ["red", "swir"], ["10m", "20m"]),
        (products.nisar, ["A/HH", "B/HH"], ["frequencyA", "frequencyB"]),
    ],
)
def test_one_of_several_grids_must_be_chosen(tmp_path, builder, keys, grids):
    first, second = WAVES if builder in (products.sentinel_1, products.nisar) else LIGHT
    index = builder(tmp_path / "PRODUCT", dict(zip(keys, [first, second[:, :48]], strict=True)))
    with pytest.raises(InputError, match=f"choose with `variable` from {', '.join(grids)}$"):
        plan_of(index)
    np.testing.assert_array_equal(stored(plan_of(index, variable=grids[1].lower()))[0], second[:, :48])


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("grd", "*vv*.tiff"),
        ("sentinel-2", "*B8A*.jp2"),
        ("landsat", "*B5.TIF"),
        ("beam-dimap", "*VV.img"),
        ("stac", "nir*"),
    ],
)
@pytest.mark.parametrize("is_empty", [False, True])
def test_an_absent_image_is_named_and_the_cure_works(tmp_path, name, pattern, is_empty):
    index = build(name, tmp_path)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(b"") if is_empty else file.unlink()
    with pytest.raises(InputError, match=f"lacks {file.name}: .* or give `bands=") as refusal:
        plan_of(index)
    cure = str(refusal.value).rpartition("`bands=")[2].rstrip("`")
    np.testing.assert_array_equal(stored(plan_of(index, bands=cure))[0], PRODUCTS[name][2][0])


def test_absent_flags_are_named_in_a_warning(tmp_path):
    index = build("landsat", tmp_path)
    index.with_name("PRODUCT_QA_PIXEL.TIF").unlink()
    assert "PRODUCT_QA_PIXEL.TIF" in plan_of(index).warnings[0]


def test_a_matrix_is_known_in_either_folder_and_must_be_whole(tmp_path):
    elements = covariance()
    folder = products.polsarpro(tmp_path / "C2", elements).parent
    for scene in (
        folder,
        products.beam_dimap(tmp_path / "snap", elements, {"C12_real": "real", "C12_imag": "imaginary"}),
    ):
        plan = plan_of(scene, filter="boxcar")
        assert {meaning.quantity for meaning in plan.meanings} == {"matrix"}
        np.testing.assert_array_equal(stored(plan), np.float32(list(elements.values())))
    (folder / "C12_imag.bin").unlink()
    with pytest.raises(InputError, match=r"lacks C12_imag\.bin"):
        plan_of(folder)


def test_a_matrix_has_one_footprint_and_its_elements_may_be_zero(client, tmp_path):
    elements = {name: plane * (np.indices(plane.shape)[1] >= 5) for name, plane in covariance().items()}
    index = products.polsarpro(tmp_path / "C2", elements | {"C12_imag": 0 * elements["C11"]})
    with rasterio.open(run(client, index, tmp_path / "out.tif", filter="boxcar")) as result:
        np.testing.assert_array_equal(result.read_masks() > 0, [elements["C11"] > 0] * 4)


def test_each_band_of_an_asset_has_its_own_entry(tmp_path):
    index = products.stac_item(tmp_path / "item", {"image": LIGHT[0]})
    write_tiff(index.with_name("image 1.tif"), np.stack(LIGHT))
    item = json.loads(index.read_text())
    item["assets"]["image"]["bands"] = [{"name": "red", "nodata": 7}, {"name": "nir", "raster:scale": 2, "nodata": 9}]
    index.write_text(json.dumps(item))
    found = [(band.name, band.scale, band.missing) for band in plan_of(index).scene.description.bands]
    assert found == [("red", 1e-4, (7,)), ("nir", 2, (9,))]


def test_georeferencing_comes_from_the_metadata(tmp_path):
    def geometry(index):
        return plan_of(index, filter="boxcar").result.geometry

    images = {"Sigma0_VV": POWERS[0]}
    assert geometry(products.beam_dimap(tmp_path / "a", images)).transform == (10, 2, 5e5, 1, -10, 48e5)
    assert geometry(products.beam_dimap(tmp_path / "b", images, is_mapped=False)).gcps[-1] == (
        80.5,
        90.5,
        5.375,
        45.25,
        0,
    )
    assert geometry(products.nisar(tmp_path / "c", {"A/HH": WAVES[0]})).gcps[-1] == pytest.approx(
        (80.5, 80.5, 6, 44, 0)
    )
    found = geometry(products.eopf(tmp_path / "d", {"VV": COUNTS[0]}))
    assert (found.transform, found.gcps[-1]) == (None, pytest.approx((95, 95, 5.0095, 44.9905, 0)))


def test_a_gamma_image_opens_by_any_of_its_names_and_must_match_its_header(tmp_path):
    POWERS[0][:, :80].astype(">f4").tofile(tmp_path / "a.mli")
    (tmp_path / "a.mli.par").write_text("range_samples: 80\nazimuth_lines: 96\nimage_format: FLOAT\n")
    for name in "a.mli", "a.mli.par", "":
        np.testing.assert_array_equal(stored(plan_of(tmp_path / name))[0], POWERS[0][:, :80])
    (tmp_path / "a.mli").write_bytes(bytes(400))
    with pytest.raises(InputError, match="has 400 bytes, not the 30720"):
        plan_of(tmp_path / "a.mli")


def test_remote_stac_assets_are_fetched_only_if_none_lies_beside_the_item(tmp_path):
    with web_server(tmp_path) as web:
        index = products.stac_item(tmp_path / "home", {"red": LIGHT[0]}, home=f"{web.url}/home")
        plan_of(index)
        assert web.asked == []
        (tmp_path / "alone").mkdir()
        np.testing.assert_array_equal(stored(plan_of(shutil.copy(index, tmp_path / "alone")))[0], LIGHT[0])


@pytest.mark.slow
def test_real_products_list_their_bands():
    def names(pattern, **options):
        (path,) = real("products").glob(pattern)
        return [band.name for band in plan_of(path, filter="boxcar", **options).result.bands]

    for index in "", "/*MTL.xml", "/*MTL.json":
        assert names(f"LC08*{index}") == [*(f"SR_B{number}" for number in range(1, 8)), "ST_B10", "QA_PIXEL"]
    assert names("LC08*/*stac.json")[-2:] == ["SR_B7", "QA_PIXEL"]
    assert names("S2A*", variable="60m")[-5:] == ["B11", "B12", "AOT", "WVP", "SCL"]
    assert names("S1B*", variable="IW1") == ["VH", "VV"]
    assert names("snap_c2") == ["C11", "C12_real", "C12_imag", "C22"]
    assert names("../radar/alos*") == ["HH", "HV", "VH", "VV"]
    for variable in "10m", "10m:EPSG_32629":
        with pytest.raises(InputError, match=r"lacks \S+B02_10m\.jp2"):
            names("S2A*", variable=variable)
