"""``stillscene submit`` and ``stillscene jobs``: scenes are sent to a service, and their results fetched."""

import json

import numpy as np
import pytest
import rasterio

from stillscene.service.client import ServiceClient
from tests.support import products
from tests.support.cases import backscatter
from tests.support.commands import command
from tests.support.runs import read_zarr
from tests.support.scenes import noisy_scene, read_tiff, write_tiff
from tests.support.services import ListeningService

COUNTS = (1000 * backscatter(1) ** 0.5).round().astype("u2")


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with ListeningService(folder, "--store", folder / "store", "--scheduler", scheduler) as service:
        yield service


def submitted(service, scene, folder, *options):
    done = command("submit", scene, "--upload", "--url", service.url, "--download", folder / "results", *options)
    assert done.returncode == 0, done.stderr
    (result,) = folder.glob("results/*/scene.tif")
    return result


@pytest.mark.slow
@pytest.mark.parametrize("form", ["index", "folder", "zip"])
def test_a_product_gives_the_same_bits_as_on_the_command_line(service, scheduler, tmp_path, form):
    index = products.sentinel_1(tmp_path / "A.SAFE", {"iw-grd-vv": COUNTS})
    scene = {"index": index, "folder": index.parent}.get(form) or products.packed(index.parent, "zip")
    options = "--filter=lee", "--calibrate=gamma0", "--subtract-noise", "--output-domain=db"
    assert command("denoise", scene, tmp_path / "local.tif", "--scheduler", scheduler, *options).returncode == 0
    np.testing.assert_array_equal(
        read_tiff(submitted(service, scene, tmp_path, *options)), read_tiff(tmp_path / "local.tif")
    )


def test_an_index_takes_only_its_own_files_along(service, folder, tmp_path):
    index = products.beam_dimap(tmp_path, {"Sigma0_VV": backscatter(1)})
    (tmp_path / "diary.txt").write_text("not for the service")
    assert read_tiff(submitted(service, index, tmp_path, "--filter=boxcar")).shape == COUNTS.shape
    assert not [file for file in folder.glob("store/uploads/*/*/*") if b"not for" in file.read_bytes()]


def test_a_crs_beside_the_file_goes_there_and_back(service, tmp_path):
    scene = write_tiff(tmp_path / "a.tif", COUNTS, crs="+proj=eqearth +lon_0=10 +datum=WGS84")
    with rasterio.open(submitted(service, scene, tmp_path, "--filter=boxcar")) as result:
        assert "+proj=eqearth +lon_0=10" in result.crs.to_proj4()


@pytest.mark.slow
def test_submit_and_jobs_from_the_command_line(service, tmp_path):
    write_tiff(tmp_path / "mine.tif", noisy_scene())
    options = "--url", service.url, "--filter=boxcar", "--format=zarr", "--upload", "--download", "got"
    run = command("submit", "mine.tif", "absent.tif", *options, cwd=tmp_path)
    assert (run.returncode, "absent.tif does not exist" in run.stderr) == (2, True)
    (result,) = tmp_path.glob("got/mine-*/mine-*.zarr")
    assert result.with_name("scene.zarr").resolve() == result
    assert read_zarr(result).shape == (200, 230)
    assert run.stdout.split()[0] in command("jobs", "--url", service.url, "--status", "successful").stdout
    assert "accepted" in command("jobs", run.stdout.split()[0], "--url", service.url).stdout


def dry_run(service, folder, *flags):
    return command("submit", folder / "in/scene.tif", "--url", service.url, "--dry-run", *flags)


def test_a_filters_window_and_the_scenes_window_go_together(service, folder):
    run = dry_run(service, folder, "--filter=median", "--set=window=9", "--window=0,0,130,70", "--nodata=nan")
    assert run.returncode == 0, run.stderr
    plan = json.loads(run.stdout)
    assert (plan["recipe"]["parameters"]["window"], plan["scene"]["shape"]) == (9, [1, 70, 130])


@pytest.mark.parametrize("pair", ["chunk=256", "zarr_version=3", "priority=1", "second=a.tif", "bands=1"])
def test_an_option_given_as_a_parameter_is_refused_with_its_flag(service, folder, pair):
    name = pair.partition("=")[0]
    run = dry_run(service, folder, "--filter=median", "--set", pair)
    assert (run.returncode, run.stdout) == (2, "")
    assert f"{name} is no parameter" in run.stderr
    assert run.stderr.endswith(f"give --{name.replace('_', '-')}\n")


def test_a_watched_batch_is_shown_at_each_percent_and_when_it_is_held_up(monkeypatch):
    polls = [(0, 0, "none"), (0, 1, "one"), (0, 1, "no worker"), (0, 1, "no worker"), (0, 1, "one"), (100, 500, "all")]
    statuses = [
        {"progress": progress, "counts": {"successful": done}, "message": line} for progress, done, line in polls
    ]
    monkeypatch.setattr(ServiceClient, "_poll", lambda *_: iter(statuses))
    shown = ServiceClient("http://127.0.0.1").watch_batch("0")
    assert [batch["message"] for batch in shown] == ["none", "no worker", "one", "all"]
