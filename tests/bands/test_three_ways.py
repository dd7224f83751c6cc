"""Python, the command line and REST take each band for the same thing, and give the same bits."""

import json

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr

from stillscene import InputError, denoise
from stillscene.service.cli import stillscene as command
from tests.support import cases
from tests.support.cases import CASES, Case
from tests.support.processes import Service
from tests.support.runs import read_zarr, run
from tests.support.scenes import read_tiff, write_tiff


@pytest.fixture(scope="module")
def service(tmp_path_factory, scheduler):
    folder = tmp_path_factory.mktemp("bands")
    with Service(folder, "--store", folder / "store", "--input-root", folder.parent, "--scheduler", scheduler) as each:
        yield each


@pytest.fixture
def both(service, scheduler, tmp_path):
    """Runs files on the command line and over REST, checks that the two agree, and gives the former's result."""

    def results(*files, out="out.tif", **part):
        options = [f"--{key.replace('_', '-')}={value}" for key, value in part.items()]
        arguments = ["denoise", *files, tmp_path / out, "--dtype=float32", "--scheduler", scheduler, *options]
        command.main(list(map(str, arguments)), standalone_mode=False)
        scene = [{"href": str(files[0]), **part}, *map(str, files[1:])]
        inputs = {"scene": scene, "dtype": "float32", "format": "cog" if out.endswith("tif") else "zarr"}
        answer = service.http.post("/processes/auto/execution", json={"inputs": inputs}).raise_for_status().json()
        read = read_tiff if out.endswith("tif") else read_zarr
        np.testing.assert_array_equal(read(answer["scene"]["storage"]), result := read(tmp_path / out))
        return result

    return results


@pytest.mark.parametrize("name", CASES)
def test_a_raster(both, tmp_path, name):
    expected = np.asarray(denoise(CASES[name].array)).squeeze()
    result = both(CASES[name].write(tmp_path / "in.tif"))
    np.testing.assert_array_equal(result, expected.astype(result.dtype))
    report = json.loads((tmp_path / "out.tif.report.json").read_text())
    assert " ".join(band["quantity"] for band in report["meanings"]) == CASES[name].quantities


@pytest.mark.parametrize("variable", [{}, {"variable": "vv,vh,dem"}])
def test_a_cube_of_dates_and_polarisations(both, tmp_path, variable):
    (cube := cases.radar_cube()).to_netcdf(tmp_path / "stack.nc", engine="h5netcdf")
    result = both(tmp_path / "stack.nc", out="out.zarr", **variable).drop_vars("spatial_ref")
    xr.testing.assert_equal(result, denoise(cube).to_dataarray("band").transpose("time", "band", "y", "x"))


def test_a_cube_as_a_geotiff_names_each_band(client, tmp_path):
    (cube := cases.radar_cube(2)).to_netcdf(tmp_path / "stack.nc", engine="h5netcdf")
    with rasterio.open(run(client, tmp_path / "stack.nc", tmp_path / "out.tif", filter="kuan")) as raster:
        assert raster.descriptions[1::2] == ("vv 2024-01-13T00:00:00", "vh 2024-01-13T00:00:00")
        np.testing.assert_array_equal(raster.read(4), denoise(cube, "kuan").vh[1])


@pytest.mark.parametrize("names", [("date0_VV", "date1_VV", "date2_VV"), ("s_20240125", "s_20240101", "s_20240113")])
def test_files_that_are_dates_are_each_filtered_alone(both, tmp_path, names):
    dates = cases.radar_cube().vv
    result = both(*(write_tiff(tmp_path / f"{name}.tif", date.values) for name, date in zip(names, dates, strict=True)))
    np.testing.assert_array_equal(result, denoise(dates))
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert raster.descriptions == names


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


def test_a_complex_cube_of_two_dates_is_not_mixed(both, tmp_path):
    cube = xr.DataArray(np.stack(cases.coherent(0.8)), {"time": cases.radar_cube(2).time}, ("time", "y", "x"))
    cube.to_dataset(name="slc").to_zarr(tmp_path / "in.zarr", zarr_format=2)
    np.testing.assert_array_equal(both(tmp_path / "in.zarr"), denoise(cube))
    assert denoise(cube).shape == cube.shape


def test_i_and_q_in_hdf5(both, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["s_i"], file["s_q"], file["orbit"] = cases.slc(0).real, cases.slc(0).imag, np.ones((40, 3))
    np.testing.assert_array_equal(both(tmp_path / "in.h5"), denoise(cases.slc(0)))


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


def test_inspect_and_the_plan_route_say_what_each_band_is_and_why(service, tmp_path, capsys):
    scene = CASES["extra bands"].write(tmp_path / "in.tif")
    command.main(["inspect", str(scene)], standalone_mode=False)
    assert "band 4 (layoverShadowMask): flags, as its name says 'mask'; copied" in capsys.readouterr().out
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
