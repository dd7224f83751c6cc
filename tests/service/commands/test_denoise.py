"""``stillscene denoise``, and the demo."""

import os
import subprocess
import sys

import numpy as np
import pytest

from stillscene import denoise
from tests.support.commands import command
from tests.support.processes import stillscene
from tests.support.scenes import noisy_scene, read_tiff, write_tiff


@pytest.mark.processes
def test_a_local_cluster_starts_by_itself_and_equals_the_library(tmp_path):
    image = noisy_scene(300, 520)
    scene = write_tiff(tmp_path / "in.tif", image)
    run = stillscene(
        "denoise",
        scene,
        tmp_path / "out.tif",
        "--filter",
        "nl-bayes",
        "--set=profile=fast",
        "--workers",
        1,
        env=os.environ | {"STILLSCENE_CHUNK": "256"},
    )
    assert run.returncode == 0, run.stderr
    assert "estimated sigma" in run.stderr
    assert "dashboard: http://127.0.0.1:" in run.stderr
    assert "6/6 chunks" in run.stderr
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), denoise(image, "nl-bayes", profile="fast"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.tif out.tif", "absent.tif does not exist"),
        ("in.tif out.tif --filter nlbayes", "did you mean 'nl-bayes'"),
        ("in.tif out.tif --filter nl-bayes --set sigam=3", "did you mean 'sigma'"),
        ("in.tif out.tif --filter nl-bayes --set sigma=0", "greater than 0"),
        ("in.tif out.tif --set sigma", "KEY=VALUE"),
        ("in.tif out.tif --chunk 3", "--chunk"),
        ("in.tif taken.tif", "already exists: choose another name, or pass --overwrite"),
        ("in.tif in.tif --overwrite", "would destroy the input"),
        ("in.tif photos.zarr --overwrite", "folder of other files"),
        ("in.tif out.jpg", ".tif or .zarr"),
        ("in.tif nowhere/out.tif", "does not exist: create it"),
        ("taken.tif out.tif", "cannot read"),
        ("in.tif out.tif --nodata zero", "--nodata zero is not allowed: it is no number"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(tmp_path, arguments, message):
    write_tiff(tmp_path / "in.tif", noisy_scene())
    (tmp_path / "taken.tif").write_text("mine")
    (tmp_path / "photos.zarr").mkdir()
    (tmp_path / "photos.zarr/holiday.jpg").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    run = command("denoise", *arguments.split(), cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert message in run.stderr
    assert sorted(tmp_path.rglob("*")) == before
    assert (tmp_path / "taken.tif").read_text() == "mine"


@pytest.mark.processes
def test_the_demo_leaves_a_picture_and_reports_its_gain(tmp_path):
    run = stillscene("demo", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout.split("a gain of ")[1].split()[0]) > 6
    assert (tmp_path / "demo/before-after.png").stat().st_size > 10_000


@pytest.mark.processes
def test_the_command_starts_without_its_heavy_libraries():
    code = "import sys, stillscene.service.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"numba", "distributed", "rasterio", "xarray", "fastapi", "httpx"} & {*loaded} == set()
