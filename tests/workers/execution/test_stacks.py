"""Time series and matrices, from files to files."""

import json
from collections import Counter

import numpy as np
import pytest
import rasterio
import xarray as xr
from PIL import Image
from rasterio import Affine

from stillscene import InputError, denoise
from stillscene.filters.core.matrix_form import usual_names
from stillscene.filters.core.messages import option
from stillscene.filters.joint.sar_stack import SarStack
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request, files_as_fields
from tests.support import cases, products
from tests.support.joint import changing_scene, covariance_of, observed
from tests.support.runs import read_zarr, run
from tests.support.scenes import UTM, read_tiff, write_tiff

DATES = np.array(["2024-01-01", "2024-01-13", "2024-01-25", "2024-02-06"], "M8[s]")
CUBE = np.stack([observed(changing_scene(4) * level, 4, seed=seed) for seed, level in enumerate((1, 0.2))], axis=1)


@pytest.fixture(scope="module")
def expected():
    return np.stack([denoise(CUBE[:, band], "sar-stack", meaning="intensity") for band in range(2)], axis=1)


def run_files(client, files, out, filter="sar-stack", **options):
    fields = files_as_fields(map(str, files))
    return run(client, fields.pop("scene"), out, filter=filter, **fields, **options)


@pytest.mark.slow
def test_dates_are_sorted_from_files_in_any_order(client, tmp_path, expected):
    places = [(2, 0), (0, 0), (0, 1), (3, 1), (1, 1), (1, 0), (3, 0), (2, 1)]
    names = [f"{['VV', 'VH'][band]} {str(DATES[date])[:10]}" for date, band in places]
    files = [
        write_tiff(tmp_path / f"S1_{name.replace('-', '')}.tif", CUBE[place])
        for name, place in zip(names, places, strict=True)
    ]
    result = read_zarr(run_files(client, files, tmp_path / "out.zarr", chunk=64))
    assert (result.dims, result.band.values.tolist()) == (("time", "band", "y", "x"), ["VV", "VH"])
    np.testing.assert_array_equal(result.time, DATES)
    np.testing.assert_array_equal(result, expected)
    with rasterio.open(run_files(client, files, tmp_path / "out.tif")) as raster:
        assert list(raster.descriptions) == names
        np.testing.assert_array_equal(raster.read(), [expected[place] for place in places])


@pytest.mark.slow
def test_dates_in_tags_and_two_bands_a_file(client, tmp_path, expected):
    for date, name in enumerate("dcba"):
        with rasterio.open(write_tiff(tmp_path / f"{name}.tif", CUBE[date]), "r+") as raster:
            raster.update_tags(ACQUISITION_START_TIME=str(DATES[date]))
            raster.descriptions = "VV", "VH"
    result = read_zarr(run_files(client, sorted(tmp_path.glob("*.tif")), tmp_path / "out.zarr"))
    np.testing.assert_array_equal(result.time, DATES)
    np.testing.assert_array_equal(result, expected)


def test_nameless_bands_are_the_dates(client, tmp_path, expected):
    scene = write_tiff(tmp_path / "a.tif", CUBE[:, 0], tiled=True)
    result = read_zarr(run(client, scene, tmp_path / "out.zarr", filter="sar-stack", meaning="intensity"))
    assert result.dims == ("time", "y", "x")
    np.testing.assert_array_equal(result, expected[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["cube", "dataset"])
def test_a_labelled_stack_gives_the_same_bits_from_a_file_and_in_python(client, tmp_path, expected, form):
    cube = xr.DataArray(CUBE, {"time": DATES, "pol": ["VV", "VH"]}, ("time", "pol", "y", "x"), "backscatter")
    scene = cube if form == "cube" else cube.to_dataset("pol")
    scene.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    result = read_zarr(run(client, tmp_path / "a.nc", tmp_path / "out.zarr", filter="sar-stack", chunk=64))
    np.testing.assert_array_equal(result.time, DATES)
    np.testing.assert_array_equal(result, expected)
    in_python = denoise(scene.chunk(x=70), "sar-stack")
    np.testing.assert_array_equal(
        in_python if form == "cube" else in_python.to_array().transpose("time", ...), expected
    )
    with rasterio.open(run(client, tmp_path / "a.nc", tmp_path / "out.tif", filter="quegan-yu")) as raster:
        assert len({*raster.descriptions}) == 8
        assert raster.descriptions[0].startswith("VV 2024-01-01")


@pytest.mark.slow
def test_each_period_is_read_by_itself(client, tmp_path, monkeypatch):
    monkeypatch.setattr(SarStack, "most_dates", 2)
    xr.Dataset({"vv": (("time", "y", "x"), CUBE[:, 0])}, {"time": DATES}).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    result = read_zarr(run(client, tmp_path / "a.zarr", tmp_path / "out.zarr", filter="sar-stack", meaning="intensity"))
    np.testing.assert_array_equal(result[2:], denoise(CUBE[2:, 0], "sar-stack", meaning="intensity"))


def test_extents_are_aligned_and_other_grids_refused(client, tmp_path):
    def placed(date, rows, columns, shift=0.0):
        transform = UTM["transform"] * Affine.translation(columns.start + shift, rows.start)
        return write_tiff(tmp_path / f"2024010{date + 1}_VV.tif", CUBE[date, 0, rows, columns], transform=transform)

    parts = [np.s_[10:120, 20:130], np.s_[0:100, 0:130], np.s_[5:120, 0:90]]
    files, padded = [placed(date, *part) for date, part in enumerate(parts)], np.full((3, 120, 130), np.nan, "f4")
    for date, part in enumerate(parts):
        padded[date][part] = CUBE[date, 0][part]
    with rasterio.open(run_files(client, files, tmp_path / "out.tif")) as raster:
        assert raster.transform == UTM["transform"]
        np.testing.assert_array_equal(raster.read(), denoise(padded, "sar-stack", meaning="intensity"))
    with pytest.raises(InputError, match="lie on different grids"):
        run_files(client, [*files[:2], placed(2, *parts[2], shift=0.4)], tmp_path / "other.tif")


def test_auto_keeps_dates_apart_and_points_to_sar_stack(tmp_path):
    files = [write_tiff(tmp_path / f"2024010{date + 1}_VV.tif", CUBE[date, 0]) for date in range(2)]
    plan = make_plan(Request(**files_as_fields(map(str, files))))
    assert [group.filter for group in plan.groups] == ["sar-bayes"] * 2
    assert any(option("filter", "sar-stack") in note for note in plan.notes)


@pytest.mark.parametrize("letter", "CT")
def test_a_matrix_keeps_its_names_and_is_pictured_in_pauli_s_colours(client, tmp_path, letter):
    pauli = np.random.default_rng(0).normal(size=(3, 4, 90, 120, 2)) @ [1, 1j]
    for place, mechanism in enumerate((1, 2, 0)):  # double bounce, volume and surface, from the left
        pauli[mechanism, ..., 40 * place : 40 * place + 40] *= 10
    lexicographic = np.array([pauli[0] + pauli[1], 2**0.5 * pauli[2], pauli[0] - pauli[1]]) / 2**0.5
    planes, names = covariance_of(pauli if letter == "T" else lexicographic), usual_names(3, letter)
    index = products.polsarpro(tmp_path / "matrix", dict(zip(names, planes, strict=True)))
    with rasterio.open(run(client, index, tmp_path / "out.tif", filter="auto", chunk=64)) as raster:
        assert list(raster.descriptions) == names
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), denoise(planes))
    overview = np.array(Image.open(tmp_path / "out.tif.quicklook.png"))[75, [30, 70, 110]]
    assert overview.argmax(axis=1).tolist() == [0, 1, 2]
    report = json.loads((tmp_path / "out.tif.report.json").read_text())
    assert [(band["band"], round(band["noise_before"]["looks"])) for band in report["bands"]] == [
        (1, 4),
        (6, 4),
        (9, 4),
    ]


def named_file(path, pixels, *names):
    with rasterio.open(write_tiff(path, np.float32(pixels)), "r+") as raster:
        raster.descriptions = names
    return path


def day(date):
    return str(DATES[date])[:10].replace("-", "")


@pytest.mark.slow
@pytest.mark.parametrize("is_dated", [True, False])
def test_each_date_keeps_its_own_angles(client, tmp_path, expected, is_dated):
    angles = 30 + np.arange(4)[:, None, None, None] + np.indices(CUBE.shape[-2:])[1] / 128
    files = [
        named_file(
            tmp_path / f"{day(date) if is_dated else date}.tif", [*CUBE[date], *angles[date]], "VV", "VH", "angle"
        )
        for date in range(4)
    ]
    result = read_zarr(run_files(client, files, tmp_path / "out.zarr"))
    assert result.band.values.tolist() == ["VV", "VH", "angle"]
    np.testing.assert_array_equal(result, np.concatenate([expected, np.float32(angles)], axis=1))


@pytest.mark.slow
def test_masks_of_each_date_and_a_polarisation_that_some_lack(client, tmp_path, expected):
    masks = np.random.default_rng(0).integers(0, 3, CUBE[:, 0].shape, np.uint8)
    files = [write_tiff(tmp_path / f"S1_{day(date)}_VH.tif", CUBE[date, 1]) for date in (1, 3)]
    for date in range(4):
        files.append(write_tiff(tmp_path / f"S1_{day(date)}_mask.tif", masks[date]))
        files.append(write_tiff(tmp_path / f"S1_{day(date)}_VV.tif", CUBE[date, 0]))
    result = read_zarr(run_files(client, files, tmp_path / "out.zarr"))
    np.testing.assert_array_equal(result.time, DATES)
    np.testing.assert_array_equal(result.sel(band="mask"), masks)
    np.testing.assert_array_equal(result.sel(band="VV"), expected[:, 0])
    assert result.sel(band="VH").isnull().all(["y", "x"]).values.tolist() == [True, False, True, False]


def test_passes_of_one_day_and_a_file_given_twice(client, tmp_path, expected):
    files = [write_tiff(tmp_path / f"S1_20240101T{5 * hour:02}0000_VV.tif", CUBE[hour, 0]) for hour in (2, 0, 3, 1)]
    result = read_zarr(run_files(client, files, tmp_path / "out.zarr"))
    assert result.time.dt.hour.values.tolist() == [0, 5, 10, 15]
    np.testing.assert_array_equal(result, expected[:, 0])
    with pytest.raises(InputError, match="given twice"):
        run_files(client, [*files, files[0]], tmp_path / "twice.zarr")


def test_a_series_of_matrices_keeps_its_dates_and_names(client, tmp_path):
    one = np.float32(list(cases.covariance().values()))
    names, series = list(cases.covariance()), np.stack([one, one[:, ::-1]])
    alone = np.stack([denoise(each, "sar-matrix", layout=names) for each in series])
    files = [named_file(tmp_path / f"{day(date)}.tif", series[date], *names) for date in (1, 0)]
    result = read_zarr(run_files(client, files, tmp_path / "out.zarr", filter="auto"))
    assert (result.band.values.tolist(), result.time.values.tolist()) == (
        names,
        DATES[:2].astype(result.time.dtype).tolist(),
    )
    np.testing.assert_array_equal(result, alone)
    dataset = xr.DataArray(series, {"time": DATES[:2], "part": names}, ("time", "part", "y", "x")).to_dataset("part")
    np.testing.assert_array_equal(denoise(dataset).to_array().transpose("time", ...), alone)


@pytest.mark.parametrize(("form", "name"), [(np.angle, "auto"), (np.asarray, "auto"), (np.asarray, "goldstein")])
def test_the_picture_of_an_interferogram_shows_its_fringes(client, tmp_path, form, name):
    scene = write_tiff(tmp_path / "a.tif", form(cases.interferogram()))
    phase = read_tiff(run(client, scene, tmp_path / "out.tif", filter=name)).reshape(-1, *read_tiff(scene).shape[-2:])
    picture = np.asarray(Image.open(tmp_path / "out.tif.quicklook.png"))[30:, 10:, 0]
    height, width = phase.shape[1:]
    assert (
        np.corrcoef(picture[: height - 2, :width][2:, 2:-2].ravel(), phase[len(phase) // 2, 2:-2, 2:-2].ravel())[0, 1]
        > 0.95
    )
    assert not any("mean" in line for line in json.loads((tmp_path / "out.tif.report.json").read_text())["warnings"])


def test_a_part_of_a_phase_that_does_not_wrap_is_asked_about(tmp_path):
    scene = write_tiff(tmp_path / "phase.tif", np.float32(np.random.default_rng(0).normal(2, 0.2, (99, 99))))
    with pytest.raises(InputError, match=option("meaning", "1=phase")):
        make_plan(Request(scene=str(scene)))
    assert make_plan(Request(scene=str(scene), meaning="1=phase")).recipe.name == "nl-insar"


@pytest.mark.slow
def test_one_band_of_four_looks_does_not_pass_for_amplitude_among_intensities(tmp_path):
    speckle = np.random.default_rng(0).gamma(4, 0.04, (60, 64, 64))
    files = [named_file(tmp_path / f"{number}.tif", [each], "VV") for number, each in enumerate(speckle)]
    plan = make_plan(Request(**files_as_fields(map(str, files)), filter="kuan"))
    assert Counter(each.reason for each in plan.meanings)["the other radar bands are"]
    assert {each.quantity for each in plan.meanings} == {"intensity"}
