"""Python, the command line and REST take each band for the same thing, and give the same bits."""

import json

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr

from stillscene import denoise
from tests.support import cases
from tests.support.cases import CASES, denoised
from tests.support.commands import command
from tests.support.runs import read_zarr
from tests.support.scenes import read_tiff, write_tiff
from tests.support.services import Service


@pytest.fixture(scope="module")
def service(tmp_path_factory, scheduler):
    folder = tmp_path_factory.mktemp("bands")
    with Service(folder, "--store", folder / "store", "--input-root", folder.parent, "--scheduler", scheduler) as each:
        yield each


@pytest.fixture
def both(service, scheduler, tmp_path):
    """A function that filters files by the command and over REST, checks that they agree, and returns the result."""

    def results(*files, out="out.tif", **part):
        options = [f"--{key.replace('_', '-')}={value}" for key, value in part.items()]
        arguments = ["denoise", *files, tmp_path / out, "--dtype=float32", "--scheduler", scheduler, *options]
        done = command(*arguments)
        assert done.returncode == 0, done.stderr
        scene = [{"href": str(files[0]), **part}, *map(str, files[1:])]
        inputs = {"scene": scene, "dtype": "float32", "format": "cog" if out.endswith("tif") else "zarr"}
        answer = service.http.post("/processes/auto/execution", json={"inputs": inputs}).raise_for_status().json()
        read = read_tiff if out.endswith("tif") else read_zarr
        np.testing.assert_array_equal(read(answer["scene"]["storage"]), result := read(tmp_path / out))
        return result

    return results


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_raster(both, tmp_path, name):
    expected = denoised(name).squeeze()
    result = both(CASES[name].write(tmp_path / "in.tif"))
    np.testing.assert_array_equal(result, expected.astype(result.dtype))
    report = json.loads((tmp_path / "out.tif.report.json").read_text())
    assert " ".join(band["quantity"] for band in report["meanings"]) == CASES[name].quantities


@pytest.mark.slow
@pytest.mark.parametrize("variable", [{}, {"variable": "vv,vh,dem"}])
def test_a_cube_of_dates_and_polarisations(both, tmp_path, variable):
    (cube := cases.radar_cube()).to_netcdf(tmp_path / "stack.nc", engine="h5netcdf")
    result = both(tmp_path / "stack.nc", out="out.zarr", **variable).drop_vars("spatial_ref")
    xr.testing.assert_equal(result, denoise(cube).to_dataarray("band").transpose("time", "band", "y", "x"))


@pytest.mark.slow
@pytest.mark.parametrize("names", [("date0_VV", "date1_VV", "date2_VV"), ("s_20240125", "s_20240101", "s_20240113")])
def test_files_that_are_dates_are_each_filtered_alone(both, tmp_path, names):
    dates = cases.radar_cube().vv
    result = both(*(write_tiff(tmp_path / f"{name}.tif", date.values) for name, date in zip(names, dates, strict=True)))
    np.testing.assert_array_equal(result, denoise(dates))
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert raster.descriptions == names


@pytest.mark.slow
def test_files_that_are_bands_keep_their_own_types_and_nodata(both, tmp_path):
    red, nir = (cases.reflectance(seed).astype("u2") for seed in (0, 1))
    red[:9], flags = 7, np.where(cases.Y < 9, 1, cases.QA.astype("u4") << 12 | 1).astype("u4")
    result = both(
        write_tiff(tmp_path / "L8_QA_PIXEL.TIF", flags),
        write_tiff(tmp_path / "L8_B4.TIF", red, nodata=7),
        write_tiff(tmp_path / "L8_B5.TIF", nir),
    )
    np.testing.assert_array_equal(result[0], flags)
    np.testing.assert_array_equal(result[1:], np.nan_to_num(denoise([np.where(red == 7, np.nan, red), nir]), nan=7))


def test_a_complex_cube_of_two_dates_is_not_mixed(both, tmp_path):
    cube = xr.DataArray(np.stack(cases.coherent(0.8)), {"time": cases.radar_cube(2).time}, ("time", "y", "x"))
    cube.to_dataset(name="slc").to_zarr(tmp_path / "in.zarr", zarr_format=2)
    np.testing.assert_array_equal(both(tmp_path / "in.zarr"), denoise(cube))
    assert denoise(cube).shape == cube.shape


def test_i_and_q_in_hdf5(both, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["s_i"], file["s_q"], file["orbit"] = cases.slc(0).real, cases.slc(0).imag, np.ones((40, 3))
    np.testing.assert_array_equal(both(tmp_path / "in.h5"), denoise(cases.slc(0)))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["npy", "hdf5", "named"])
def test_an_array_with_its_bands_elsewhere(both, tmp_path, form):
    cube = cases.spectra()
    if form == "hdf5":
        with h5py.File(scene := tmp_path / "in.he5", "w") as file:
            file["SWATHS/Data Fields/VNIR_Cube"] = cube.transpose(0, 2, 1)
    else:
        np.save(scene := tmp_path / "in.npy", cube)
    result = both(scene, **{"band_axis": "2"} if form == "named" else {})
    np.testing.assert_array_equal(result, np.moveaxis(denoise(cube), 2, 0))


def test_an_override(both, tmp_path):
    case = CASES["amplitude with no name"]
    result = both(case.write(tmp_path / "in.tif"), meaning="1=intensity")
    np.testing.assert_array_equal(result, denoise(case.pixels[0], "sar-bayes", domain="intensity"))


def test_inspect_and_the_plan_route_say_what_each_band_is_and_why(service, tmp_path):
    scene = CASES["extra bands"].write(tmp_path / "in.tif")
    assert "band 4 (layoverShadowMask): flags, as its name says 'mask'; copied" in command("inspect", scene).stdout
    planned = service.http.post("/processes/auto/plan", json={"inputs": {"scene": str(scene)}}).json()["meanings"]
    assert [(each["quantity"], each["polarisation"], each["reason"], each["treatment"]) for each in planned[:2]] == [
        ("db", "VV", "its name says 'db'", "filtered by sar-bayes"),
        ("elevation", None, "its name says 'elevation'", "copied"),
    ]


def test_a_folder_of_matrix_elements_is_a_matrix(service, tmp_path):
    for name, band in cases.covariance().items():
        write_tiff(tmp_path / f"{name}.bin", band, "ENVI", suffix="ADD")
    answer = service.submit(tmp_path, "sar-bayes")
    assert (answer.status_code, "covariance" in answer.json()["detail"]) == (422, True)
    planned = service.http.post("/processes/auto/plan", json={"inputs": {"scene": str(tmp_path)}}).json()["meanings"]
    assert {each["treatment"] for each in planned} == {"filtered by sar-matrix"}
