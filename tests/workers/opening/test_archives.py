"""Scenes in archives, and files that are recognised but not read."""

import tarfile
import zipfile

import numpy as np
import pytest

from stillscene import InputError
from stillscene.workers.storage import archive
from tests.support import products
from tests.support.sample_products import POWERS, build, plan_of, stored
from tests.support.scenes import write_tiff


def test_an_archive_of_images(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as file:
        file.write(write_tiff(tmp_path / "a_VV.tif", POWERS[0]), "rtc/a_VV.tif")
        file.writestr("__MACOSX/rtc/._a_VV.tif", "x")
        file.writestr("rtc/README.txt", "x")
    np.testing.assert_array_equal(stored(plan_of(path))[0], POWERS[0])
    with zipfile.ZipFile(path, "a") as file:
        file.write(write_tiff(tmp_path / "a_VH.tif", POWERS[1]), "rtc/a_VH.tif")
    with pytest.raises(InputError, match=r"`variable` from rtc/a_VH\.tif, rtc/a_VV\.tif"):
        plan_of(path)
    np.testing.assert_array_equal(stored(plan_of(path, variable="a_VV.tif,a_VH.tif")), POWERS)
    np.testing.assert_array_equal(stored(plan_of(path / "rtc/a_VH.tif"))[0], POWERS[1])


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("damage", ["flipped", "cut"])
def test_a_damaged_zip_is_refused(tmp_path, compression, damage):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", compression) as file:
        file.write(write_tiff(tmp_path / "a.tif", np.tile(POWERS[0], (8, 8))), "a.tif")
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 4] ^= 4
    path.write_bytes(content if damage == "flipped" else content[:-300])
    with pytest.raises(InputError, match="truncated or corrupt"):
        plan_of(path, window="0,0,50,50")


@pytest.mark.parametrize(("limit", "value"), [("MOST_MEMBERS", 3), ("LARGEST_UNPACKED", 1000)])
@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
def test_an_archive_beyond_the_limits_is_refused(tmp_path, monkeypatch, limit, value, kind):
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
