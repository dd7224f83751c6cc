"""Damaged, empty and absurd scenes are refused with a message that says why."""

import numpy as np
import pytest
import rasterio
import zarr

from stillscene import InputError
from tests.support.formats import FORMS, PIXELS
from tests.support.runs import run
from tests.support.scenes import read_tiff, write_tiff


@pytest.mark.parametrize(
    "form",
    ["striped", "tiled bigtiff", "jpeg 2000", "nitf", "envi", "png", "netcdf 3", "netcdf 4", "npy", "zarr 2 dataset"],
)
def test_a_truncated_file_is_refused_and_leaves_no_output(client, tmp_path, form):
    scene = FORMS[form](tmp_path, PIXELS)
    file = max(scene.rglob("*"), key=lambda path: path.is_file() and path.stat().st_size) if scene.is_dir() else scene
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    (tmp_path / "out").mkdir()
    with pytest.raises(InputError, match="truncated"):
        run(client, scene, tmp_path / "out/a.tif", {"sigma": 3}, "lee")
    assert not any((tmp_path / "out").iterdir())


def test_a_scene_that_is_all_nodata(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", np.full((300, 300), 7, np.uint16), nodata=7)
    with pytest.raises(InputError, match="all nodata"):
        run(client, scene, tmp_path / "out.tif", filter="auto")
    assert (read_tiff(run(client, scene, tmp_path / "out.tif", {"sigma": 3})) == 7).all()
    assert "no valid pixel" in (tmp_path / "out.tif.report.json").read_text()


def test_one_pixel(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", np.full((1, 1), 7, np.uint8))
    with pytest.raises(InputError, match="no 8×8 valid pixels"):
        run(client, scene, tmp_path / "out.tif", filter="auto")
    assert read_tiff(run(client, scene, tmp_path / "out.tif", {"sigma": 3}, "auto")) == 7


def test_a_palette_image_is_refused(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", PIXELS.astype(np.uint8))
    with rasterio.open(scene, "r+") as raster:
        raster.write_colormap(1, {value: (value, 0, 9) for value in range(256)})
    with pytest.raises(InputError, match="palette"):
        run(client, scene, tmp_path / "out.tif")


def test_absurd_dimensions_are_refused(client, tmp_path):
    (tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="2000000000" rasterYSize="9"><VRTRasterBand/></VRTDataset>'
    )
    zarr.create_array(tmp_path / "a.zarr", shape=(10**9, 10**6, 10**6), dtype="u1")
    for name in "a.vrt", "a.zarr":
        with pytest.raises(InputError, match="beyond the limits"):
            run(client, tmp_path / name, tmp_path / "out.tif")
