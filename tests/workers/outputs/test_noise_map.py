"""The noise map that is written beside a result."""

import json

import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.transform import Affine, RPCTransformer

from stillscene import InputError
from stillscene.filters.core.filter import NOISE_CELL
from stillscene.filters.likelihood.ppb import Ppb
from stillscene.filters.speckle.cell_model import CELL
from stillscene.workers.execution.destination import check_output
from stillscene.workers.execution.run import Stopped
from stillscene.workers.execution.tasks import Tasks
from stillscene.workers.opening.listing import scenes_under
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location
from tests.support.runs import run
from tests.support.scenes import noisy_scene, read_tiff, speckled, write_tiff

FIGURES = "looks", "correlation_down", "correlation_across", "obliquity", "floor"
QUICK_PPB = {"domain": "intensity", "iterations": 1, "search": 3, "patch": 3, "h": 5}
KUAN = {"filter": "kuan", "parameters": {"looks": 3, "domain": "intensity", "floor": 0}, "noise_map": True}


def flat(shape=(40, 50)):
    return speckled(np.ones(shape), 3).astype("f4")


def two_swaths(folder):
    """Write a scene of 2 looks on the left and 8 on the right, with a hole."""
    pixels = np.hstack([speckled(np.ones((150, 272)), looks, seed=looks) for looks in (2, 8)])[:, :-7].astype("f4")
    pixels[30:70, 250:300] = np.nan
    return write_tiff(folder / "in.tif", pixels)


@pytest.fixture
def used(monkeypatch):
    """The maps that ``ppb`` is handed. It then filters nothing, which saves the time."""
    maps = []

    def despeckled(_, intensity, wanted, band, speckle, tally):
        maps.append(speckle)
        return intensity.part(wanted).copy()

    monkeypatch.setattr(Ppb, "despeckled", despeckled)
    return maps


def test_the_map_is_the_one_that_the_filter_used(client, tmp_path, used):
    run(client, two_swaths(tmp_path), tmp_path / "a.tif", QUICK_PPB, "ppb", noise_map=True, chunk=1024)
    with rasterio.open(tmp_path / "a.tif.noise.tif") as raster:
        assert raster.descriptions == tuple(f"band1_{name}" for name in FIGURES)
        assert (raster.shape, raster.dtypes[0], np.isnan(raster.nodata)) == ((10, 34), "float32", True)
        planes = raster.read()
    is_missing = np.zeros((10, 34), bool)
    is_missing[2:4, 16:18] = True
    (speckle,) = used
    assert CELL == NOISE_CELL
    for plane, figure in zip(planes, speckle.local, strict=True):
        np.testing.assert_array_equal(plane, np.where(is_missing, np.nan, figure).astype("f4"))
    assert (np.median(planes[0, :, :12]), np.median(planes[0, :, -12:])) == pytest.approx((2, 8), rel=0.25)


def test_the_map_is_the_same_for_any_chunk_and_format(client, tmp_path, used):
    scene = two_swaths(tmp_path)
    run(client, scene, tmp_path / "a.tif", QUICK_PPB, "ppb", noise_map=True, chunk=1024)
    run(client, scene, tmp_path / "b.zarr", QUICK_PPB, "ppb", noise_map=True, chunk=64)
    assert (tmp_path / "a.tif.noise.tif").read_bytes() == (tmp_path / "b.zarr.noise.tif").read_bytes()


def test_chunks_smaller_than_a_tile_of_the_map(client, tmp_path):
    pixels = flat((100, 300))
    pixels[64:, 120:280] = np.nan
    run(client, write_tiff(tmp_path / "in.tif", pixels), tmp_path / "a.tif", chunk=64, **KUAN)
    expected = np.full((7, 19), 3.0)
    expected[4:, 8:17] = np.nan
    np.testing.assert_array_equal(read_tiff(tmp_path / "a.tif.noise.tif")[0], expected)


def test_a_run_resumes_without_mapping_again(client, tmp_path, monkeypatch):
    scene = write_tiff(tmp_path / "in.tif", flat((40, 300)))

    def stop(_):
        raise Stopped

    with monkeypatch.context() as patch:
        patch.setattr("stillscene.workers.execution.run.remove_noise_map", stop)
        with pytest.raises(Stopped):
            run(client, scene, tmp_path / "a.tif", **KUAN)
    monkeypatch.setattr(Tasks, "_noise_planes", None)
    run(client, scene, tmp_path / "a.tif", **KUAN)
    assert (read_tiff(tmp_path / "a.tif.noise.tif")[0] == 3).all()


def test_a_constant_sigma_for_each_band(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", np.stack([noisy_scene(40, 50, seed=seed) for seed in (0, 1)]))
    run(client, scene, tmp_path / "a.tif", {"sigma": [5, 7], "noise": "gaussian"}, "lee", noise_map=True)
    with rasterio.open(tmp_path / "a.tif.noise.tif") as raster:
        sigmas = [raster.read(raster.descriptions.index(f"band{band}_sigma") + 1) for band in (1, 2)]
    assert [np.unique(each).tolist() for each in sigmas] == [[5], [7]]


def test_a_filter_without_noise_refuses(tmp_path):
    with pytest.raises(InputError, match="boxcar uses no noise level") as refusal:
        make_plan(Request(scene=str(write_tiff(tmp_path / "in.tif", flat())), filter="boxcar", noise_map=True))
    assert refusal.value.option == "noise_map"


def map_of(client, folder, **profile):
    scene = write_tiff(folder / "in.tif", flat((60, 70)), **profile)
    run(client, scene, folder / "a.tif", window="6,4,60,50", **KUAN)
    return rasterio.open(folder / "a.tif.noise.tif")


def test_the_transform_is_scaled(client, tmp_path):
    with map_of(client, tmp_path, crs="EPSG:32631", transform=Affine(10, 0, 500, 0, -10, 900)) as raster:
        assert (raster.transform, raster.crs.to_epsg()) == (Affine(160, 0, 560, 0, -160, 860), 32631)


def test_ground_control_points_are_scaled(client, tmp_path):
    points = [GroundControlPoint(row, column, 5 + column / 1e3, 45) for row, column in ((4, 6), (36, 6), (4, 54))]
    with map_of(client, tmp_path, crs="EPSG:4326", gcps=points, transform=None) as raster:
        assert [(point.row, point.col) for point in raster.gcps[0]] == [(0, 0), (2, 0), (0, 3)]


def test_rpcs_are_scaled(client, tmp_path):
    one, longitude, latitude = np.eye(20)[:3].tolist()
    rpcs = RPC(0, 100, 45, 0.1, one, latitude, 30, 30, 5, 0.1, one, longitude, 35, 35)
    with map_of(client, tmp_path, rpcs=rpcs) as raster, RPCTransformer(raster.rpcs) as cells:
        found = cells.rowcol(5.03, 45.02, 0, op=float)
    with RPCTransformer(rpcs) as pixels:
        row, column = pixels.rowcol(5.03, 45.02, 0, op=float)
    assert found == pytest.approx(((row - 4) / 16, (column - 6) / 16))


def test_no_stale_map_stays(client, tmp_path):
    scene = write_tiff(tmp_path / "in.tif", flat(), crs="+proj=eqearth", transform=Affine.scale(10, -10))

    def assets():
        return json.loads((tmp_path / "a.tif.stac.json").read_text())["assets"]

    run(client, scene, tmp_path / "a.tif", **KUAN)
    assert assets()["noise_map"]["href"] == "./a.tif.noise.tif"
    assert len(list(tmp_path.glob("a.tif.noise.*"))) == 2  # with the .aux.xml that holds its CRS
    run(client, scene, tmp_path / "a.tif", overwrite=True, **KUAN | {"noise_map": False})
    assert not list(tmp_path.glob("a.tif.noise.*"))
    assert "noise_map" not in assets()


def test_a_map_replaces_no_input_and_no_result(tmp_path):
    result, its_map = (Location.parse(str(tmp_path / name)) for name in ("a.tif", "a.tif.noise.tif"))
    with pytest.raises(InputError, match="would destroy the input"):
        check_output(result, [its_map], overwrite=True)
    with pytest.raises(InputError, match="another result's noise map"):
        check_output(its_map, [], overwrite=True)


def test_a_map_is_no_scene_of_its_folder(tmp_path):
    for name in "a.tif", "a.tif.noise.tif", "b.noise.tif":
        write_tiff(tmp_path / name, flat())
    assert [scene.name for scene in scenes_under(Location.parse(str(tmp_path)))] == ["a.tif", "b.noise.tif"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "figure"), [("sar-stack", "looks"), ("sar-matrix", "looks"), ("lee", "looks"), ("nl-bayes", "sigma")]
)
def test_filters_of_several_bands_give_their_constants(tmp_path, name, figure):
    means = 1, 0.01, 0.01, 1
    pixels = np.stack([speckled(np.full((40, 50), mean), 3, seed=seed) for seed, mean in enumerate(means)])
    scene = write_tiff(tmp_path / "in.tif", pixels)
    with rasterio.open(scene, "r+") as raster:
        raster.descriptions = ("C11", "C12_real", "C12_imag", "C22") if name in ("sar-matrix", "lee") else ("",) * 4
    parameters = {figure: 3} | ({"domain": "intensity"} if name == "sar-stack" else {})
    plan = make_plan(Request(scene=str(scene), filter=name, parameters=parameters, noise_map=True))
    tasks = Tasks(plan.model_dump_json(), Location.parse(str(tmp_path / "work")))
    (region,) = tasks.noise_writer.regions
    tasks.noise_writer.publish(tasks.map_noise(region).receipts, Location.parse(str(tmp_path / "map.tif")))
    levels = [index for index, band in enumerate(plan.noise_map.bands) if band.tags["figure"] == figure]
    np.testing.assert_array_equal(read_tiff(tmp_path / "map.tif")[levels], np.full((4, 3, 4), 3))
