"""Runs on scenes of several files or kinds of band: what is copied, named or refused."""

import numpy as np
import pytest
import rasterio
import xarray as xr

from stillscene import InputError, denoise
from tests.support import cases
from tests.support.cases import Case
from tests.support.runs import read_zarr, run
from tests.support.scenes import read_tiff, write_tiff


def test_a_cube_as_a_geotiff_names_each_band(client, tmp_path):
    (cube := cases.radar_cube(2)).to_netcdf(tmp_path / "stack.nc", engine="h5netcdf")
    with rasterio.open(run(client, tmp_path / "stack.nc", tmp_path / "out.tif", filter="kuan")) as raster:
        assert raster.descriptions[1::2] == ("vv 2024-01-13T00:00:00", "vh 2024-01-13T00:00:00")
        np.testing.assert_array_equal(raster.read(4), denoise(cube, "kuan").vh[1])


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_copys_zeros_stay_valid_beside_an_image_whose_nodata_is_zero(client, tmp_path, dtype):
    image = write_tiff(tmp_path / "B4.tif", (cases.reflectance(0) * (cases.X > 5)).astype(dtype), nodata=0)
    classes = write_tiff(tmp_path / "mask.tif", cases.MASK.astype("u1"))
    with rasterio.open(run(client, image, tmp_path / "out.tif", second=str(classes))) as raster:
        np.testing.assert_array_equal(raster.read_masks() > 0, [cases.X > 5, cases.X >= 0])
        np.testing.assert_array_equal(raster.read(2), cases.MASK)


def test_polarisations_in_the_names_of_folders(client, tmp_path):
    for name, image in zip(("HH", "VV"), cases.coherent(0.8), strict=True):
        (tmp_path / name).mkdir()
        write_tiff(tmp_path / name / "slc.tif", image)
    out = run(client, tmp_path / "HH/slc.tif", tmp_path / "out.tif", filter="auto", second=str(tmp_path / "VV/slc.tif"))
    assert len(read_tiff(out)) == 2


def test_files_on_different_grids_are_refused(client, tmp_path):
    first = write_tiff(tmp_path / "a.tif", cases.reflectance(0))
    second = write_tiff(tmp_path / "b.tif", cases.reflectance(1), transform=rasterio.Affine(0.5, 0, 9, 0, -0.5, 9))
    with pytest.raises(InputError, match=r"a\.tif and b\.tif lie on different grids"):
        run(client, first, tmp_path / "out.tif", second=str(second))


@pytest.mark.slow
@pytest.mark.parametrize("tiled", [True, False])
@pytest.mark.parametrize(("out", "options"), [("out.tif", {}), ("out.zarr", {"overviews": True})])
def test_flags_are_exact_in_every_chunk_and_overview(client, tmp_path, tiled, out, options):
    image = np.tile(cases.reflectance(0), (3, 6))
    flags = np.random.default_rng(0).integers(0, 2**32, image.shape)
    image[:130, :130] = flags[:70, :70] = 0
    scene = write_tiff(tmp_path / "in.tif", np.stack([image, flags]).astype("u4"), nodata=0, tiled=tiled)
    result = run(client, scene, tmp_path / out, filter="boxcar", chunk=64, meaning="2=flags", **options)
    for level in range(4):
        part = {"overview_level": level - 1} if level else {}
        found = (
            read_tiff(result, **part)
            if out == "out.tif"
            else read_zarr(result, group=str(level or ""), mask_and_scale=False)
        )
        np.testing.assert_array_equal(found[1], flags[:: 2**level, :: 2**level].astype("u4"), strict=True)


def test_flags_that_no_type_can_hold_beside_floats_are_not_rounded(client, tmp_path):
    flags = (("y", "x"), cases.QA.astype("u8") << 45 | 1)
    xr.Dataset({"red": (("y", "x"), cases.reflectance(0)), "qa": flags}).to_netcdf(
        tmp_path / "in.nc", engine="h5netcdf"
    )
    with pytest.raises(InputError, match="holds flags that float64 would round"):
        run(client, tmp_path / "in.nc", tmp_path / "out.tif", filter="boxcar")


def test_a_word_in_a_files_name_must_be_borne_out(client, tmp_path):
    scene = Case({0: cases.reflectance(0)}, "uint16", "").write(tmp_path / "high_quality_msk.tif")
    assert not np.array_equal(read_tiff(run(client, scene, tmp_path / "a.tif", filter="auto")), read_tiff(scene))
    classes = write_tiff(tmp_path / "T29_SCL_60m.tif", np.random.default_rng(0).integers(0, 12, (96, 96), np.uint8))
    np.testing.assert_array_equal(read_tiff(run(client, classes, tmp_path / "b.tif")), read_tiff(classes))
