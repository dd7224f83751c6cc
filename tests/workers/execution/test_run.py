"""A run equals the library for any chunking, and leaves a whole result or none."""

import shutil
from functools import partial

import numpy as np
import pytest
import zarr

from stillscene import InputError, denoise
from stillscene.workers.execution import graphs
from stillscene.workers.execution.overlap import map_with_halo
from stillscene.workers.storage.location import Location
from tests.support.runs import read_zarr, run
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

SIGMA = {"sigma": 60, "profile": "fast"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "chunk"), [((515, 770), 256), ((515, 770), 768), ((515, 770), None), ((20, 30), 64), ((1, 600), 256)]
)
def test_any_chunking_equals_the_library(client, tmp_path, monkeypatch, shape, chunk):
    monkeypatch.setattr(graphs, "GRAPH_SIDE", 2)
    image = noisy_scene(*shape)
    image[100:300, 200:520] = np.nan
    scene, expected = write_tiff(tmp_path / "in.tif", image), denoise(image, "nl-bayes", **SIGMA)
    np.testing.assert_array_equal(read_tiff(run(client, scene, tmp_path / "out.tif", SIGMA, chunk=chunk)), expected)
    np.testing.assert_array_equal(read_zarr(run(client, scene, tmp_path / "out.zarr", SIGMA, chunk=chunk)), expected)
    monkeypatch.setattr(graphs, "MOST_CORES_SHARING_HALOS", 0)
    np.testing.assert_array_equal(read_tiff(run(client, scene, tmp_path / "wide.tif", SIGMA, chunk=chunk)), expected)
    assert not list(tmp_path.glob(".*"))


def test_from_s3_to_s3_and_overwriting_there(client, tmp_path, s3):
    image = noisy_scene(300, 520)
    (s3 / "in é.tif").write(write_tiff(tmp_path / "in.tif", image).read_bytes())
    run(client, s3 / "in é.tif", s3 / "a.zarr", {"sigma": 5}, chunk=256)
    run(client, s3 / "in é.tif", s3 / "a.zarr", SIGMA, overwrite=True)
    once = denoise(image, "nl-bayes", **SIGMA)
    np.testing.assert_array_equal(read_zarr(zarr.storage.ObjectStore((s3 / "a.zarr").as_store())), once)
    assert "scene/0.1" not in set((s3 / "a.zarr").files())

    run(client, s3 / "a.zarr", s3 / "b.tif", SIGMA, chunk=256)
    (tmp_path / "b.tif").write_bytes((s3 / "b.tif").read())
    np.testing.assert_array_equal(read_tiff(tmp_path / "b.tif"), denoise(once, "nl-bayes", **SIGMA))
    assert not [name for name in s3.files() if "partial" in name]


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_a_failed_run_leaves_the_old_output_and_nothing_else(client, tmp_path, name):
    scene = write_tiff(tmp_path / "in.tif", noisy_scene(600, 300), tiled=True)
    out = Location(str(run(client, scene, tmp_path / name, SIGMA)))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path != scene}
    scene.write_bytes(scene.read_bytes()[:-300_000])
    with pytest.raises(InputError, match="cannot read"):
        run(client, scene, out, SIGMA, overwrite=True, chunk=256)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path != scene} == before


def test_a_chunk_that_keeps_failing_fails_the_run_with_its_reason(client, tmp_path, monkeypatch):
    def filter_and_write(tasks, block, chunk):
        raise ArithmeticError("a kernel's mistake")

    monkeypatch.setattr(
        graphs,
        "map_with_halo",
        lambda _, *rest, **options: map_with_halo(partial(filter_and_write, None), *rest, **options),
    )
    with pytest.raises(OSError, match="failed 3 times in a row: ArithmeticError: a kernel's mistake"):
        run(client, write_tiff(tmp_path / "in.tif", noisy_scene()), tmp_path / "out.tif", filter="boxcar", chunk=64)
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "read"), [("out.tif", read_tiff), ("out.zarr", read_zarr)])
def test_work_that_is_removed_meanwhile_is_done_again(client, tmp_path, name, read):
    image, removals = noisy_scene(515, 770), []

    def remove_once(chunks):
        if len(chunks) == 3 and not removals:
            removals.append(shutil.rmtree(tmp_path / f".{name}.partial", ignore_errors=True))

    run(client, write_tiff(tmp_path / "in.tif", image), tmp_path / name, SIGMA, chunk=256, progress=remove_once)
    assert removals
    np.testing.assert_array_equal(read(tmp_path / name), denoise(image, "nl-bayes", **SIGMA))
