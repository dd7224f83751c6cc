"""Products as they are downloaded."""

import json
import shutil
import tarfile
import zipfile

import numpy as np
import pytest
import rasterio

from stillscene import InputError, denoise
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage import archive
from tests.support import products
from tests.support.cases import QA, backscatter, covariance, reflectance, slc
from tests.support.runs import run
from tests.support.scenes import read_tiff, real, write_tiff
from tests.support.web import web_server

COUNTS = [(1000 * backscatter(seed) ** 0.5).round().astype("u2") for seed in (1, 2)]
POWERS = [backscatter(seed).astype("f4") for seed in (1, 2)]
LIGHT = [np.round(8000 + reflectance(seed)).astype("u2") for seed in (1, 2)]
WAVES = [np.round(100 * slc(seed)).astype("c8") for seed in (1, 2)]
FLAGS = QA.astype("u2")
RADAR, OPTICAL = ["amplitude VH", "amplitude VV"], ["optical", "optical", "flags"]
# The builder, its images, and the names and meanings that they should come to have.
PRODUCTS = {
    "grd": (products.sentinel_1, ["iw-grd-vh", "iw-grd-vv"], COUNTS, ["VH", "VV"], RADAR),
    "slc": (products.sentinel_1, ["iw1-slc-vh", "iw1-slc-vv"], WAVES, ["VH", "VV"], ["complex VH", "complex VV"]),
    "sentinel-2": (
        products.sentinel_2,
        ["B04_20m", "B8A_20m", "SCL_20m"],
        [*LIGHT, FLAGS],
        ["B04", "B8A", "SCL"],
        OPTICAL,
    ),
    "landsat": (products.landsat, ["B4", "B5", "QA_PIXEL"], [*LIGHT, FLAGS], ["B4", "B5", "QA_PIXEL"], OPTICAL),
    "beam-dimap": (
        products.beam_dimap,
        ["Sigma0_VH", "Sigma0_VV"],
        POWERS,
        ["Sigma0_VH", "Sigma0_VV"],
        ["intensity VH", "intensity VV"],
    ),
    "polsarpro": (products.polsarpro, ["s11", "s12"], WAVES, ["HH", "HV"], ["complex HH", "complex HV"]),
    "stac": (products.stac_item, ["red", "nir", "scl"], [*LIGHT, FLAGS], ["red", "nir", "scl"], OPTICAL),
    "nisar": (products.nisar, ["A/HH", "A/HV"], WAVES, ["HH", "HV"], ["complex HH", "complex HV"]),
    "eopf": (products.eopf, ["VH", "VV"], COUNTS, ["VH", "VV"], RADAR),
}


def build(name, folder):
    builder, keys, images, *_ = PRODUCTS[name]
    return builder(folder / "PRODUCT", dict(zip(keys, images, strict=True)))


def plan_of(scene, **options):
    return make_plan(Request(scene=str(scene), **options))


def stored(plan):
    return np.stack(next(plan.scene.stored([plan.scene.box])))


@pytest.mark.parametrize(
    "form", ["index", "folder", "zip", "tar", "tar.gz", "s3 folder", "s3 zip", "web index", "web tar"]
)
@pytest.mark.parametrize("name", PRODUCTS)
def test_each_product_in_each_form(tmp_path, request, name, form):
    place, _, kind = form.rpartition(" ")
    index, folder = build(name, tmp_path), tmp_path / "PRODUCT"
    path = {"index": index, "folder": folder}.get(kind) or products.packed(folder, kind)
    with web_server(tmp_path) as web:
        root = request.getfixturevalue("s3") if place == "s3" else web.url if place else tmp_path
        if place == "s3":
            products.copy_to(root, tmp_path)
        plan, (*_, images, names, meanings) = plan_of(f"{root}/{path.relative_to(tmp_path)}"), PRODUCTS[name]
        np.testing.assert_array_equal(stored(plan), images)
    assert [band.name for band in plan.result.bands] == names
    assert [" ".join(filter(None, [each.quantity, each.polarisation])) for each in plan.meanings] == meanings


@pytest.mark.parametrize("name", PRODUCTS)
def test_workers_read_each_product_from_its_zip(client, tmp_path, name):
    build(name, tmp_path)
    result = run(
        client,
        products.packed(tmp_path / "PRODUCT", "zip"),
        tmp_path / "out.tif",
        filter="boxcar",
        dtype="float32",
        chunk=64,
    )
    images, found = PRODUCTS[name][2], read_tiff(result)
    np.testing.assert_allclose(found[:2], [denoise(image, "boxcar") for image in images[:2]], 1e-6)
    np.testing.assert_array_equal(found[2:], np.reshape(images[2:], found[2:].shape))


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
def test_several_grids_are_asked_about(tmp_path, builder, keys, grids):
    first, second = WAVES if builder in (products.sentinel_1, products.nisar) else LIGHT
    index = builder(tmp_path / "PRODUCT", dict(zip(keys, [first, second[:, :48]], strict=True)))
    with pytest.raises(InputError, match=f"choose with --variable from {', '.join(grids)}$"):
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
    with pytest.raises(InputError, match=f"lacks {file.name}: .* or give --bands") as refusal:
        plan_of(index)
    np.testing.assert_array_equal(stored(plan_of(index, bands=str(refusal.value).split()[-1]))[0], PRODUCTS[name][2][0])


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


def test_geometry(tmp_path):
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


def test_gamma(tmp_path):
    POWERS[0][:, :80].astype(">f4").tofile(tmp_path / "a.mli")
    (tmp_path / "a.mli.par").write_text("range_samples: 80\nazimuth_lines: 96\nimage_format: FLOAT\n")
    for name in "a.mli", "a.mli.par", "":
        np.testing.assert_array_equal(stored(plan_of(tmp_path / name))[0], POWERS[0][:, :80])
    (tmp_path / "a.mli").write_bytes(bytes(400))
    with pytest.raises(InputError, match="has 400 bytes, not the 30720"):
        plan_of(tmp_path / "a.mli")


def test_an_item_s_assets_are_fetched_only_if_none_lies_beside_it(tmp_path):
    with web_server(tmp_path) as web:
        index = products.stac_item(tmp_path / "home", {"red": LIGHT[0]}, home=f"{web.url}/home")
        plan_of(index)
        assert web.asked == []
        (tmp_path / "alone").mkdir()
        np.testing.assert_array_equal(stored(plan_of(shutil.copy(index, tmp_path / "alone")))[0], LIGHT[0])


def test_an_archive_of_images(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as file:
        file.write(write_tiff(tmp_path / "a_VV.tif", POWERS[0]), "rtc/a_VV.tif")
        file.writestr("__MACOSX/rtc/._a_VV.tif", "x")
        file.writestr("rtc/README.txt", "x")
    np.testing.assert_array_equal(stored(plan_of(path))[0], POWERS[0])
    with zipfile.ZipFile(path, "a") as file:
        file.write(write_tiff(tmp_path / "a_VH.tif", POWERS[1]), "rtc/a_VH.tif")
    with pytest.raises(InputError, match=r"--variable from rtc/a_VH\.tif, rtc/a_VV\.tif"):
        plan_of(path)
    np.testing.assert_array_equal(stored(plan_of(path, variable="a_VV.tif,a_VH.tif")), POWERS)
    np.testing.assert_array_equal(stored(plan_of(path / "rtc/a_VH.tif"))[0], POWERS[1])


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("damage", ["flipped", "cut"])
def test_a_damaged_zip(tmp_path, compression, damage):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", compression) as file:
        file.write(write_tiff(tmp_path / "a.tif", np.tile(POWERS[0], (8, 8))), "a.tif")
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 4] ^= 4
    path.write_bytes(content if damage == "flipped" else content[:-300])
    with pytest.raises(InputError, match="truncated or corrupt"):
        plan_of(path, window="0,0,50,50")


@pytest.mark.parametrize(("limit", "value"), [("MOST_MEMBERS", 3), ("LARGEST_UNPACKED", 1000)])
@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
def test_an_archive_s_limits(tmp_path, monkeypatch, limit, value, kind):
    monkeypatch.setattr(archive, limit, value)
    with pytest.raises(InputError, match="beyond an archive's limits"):
        plan_of(products.packed(build("grd", tmp_path).parent, kind))


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    (tmp_path / "link.tif").symlink_to(write_tiff(tmp_path / "private.tif", POWERS[0]))
    with tarfile.open(tmp_path / "a.tar", "w") as file:
        file.add(tmp_path / "link.tif", "link.tif")
    with pytest.raises(InputError, match="holds no file"):
        plan_of(tmp_path / "a.tar")


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (b"\x0e\x03\x13\x01", "HDF4.*convert it"),
        (b"7z\xbc\xaf\x27\x1c", "7z.*unpack it"),
        (b"\n<!DOCTYPE html>", "web page"),
        (b'{"type": "Collection", "stac_version": "1"}', "STAC Collection"),
        (b'{"LANDSAT_METADATA_FILE": {"PRODUCT_', "truncated or corrupt"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, head, message):
    (tmp_path / "scene.dat").write_bytes(head)
    with pytest.raises(InputError, match=message):
        plan_of(tmp_path / "scene.dat")


def test_real_products():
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
