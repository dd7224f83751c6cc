"""Between two tries the scene's pixels are swapped, unseen, so each chunk of the result tells which try made it."""

import os

import numpy as np
import pytest

from tests.support.processes import wait_for
from tests.support.runs import run
from tests.support.scenes import read_tiff, write_tiff

pytestmark = pytest.mark.slow

SHAPE, CHUNK = (128, 1536), 64


def write_scene(path, value):
    write_tiff(path, np.full(SHAPE, value, np.uint8), tiled=True, blockxsize=CHUNK, blockysize=CHUNK)
    os.utime(path, ns=(10**18, 10**18))


@pytest.fixture
def finish(client, tmp_path):
    return lambda **options: read_tiff(
        run(client, tmp_path / "in.tif", tmp_path / "out.tif", filter="boxcar", chunk=CHUNK, **options)
    )


@pytest.fixture
def done(client, tmp_path, finish):
    """The chunks that an interrupted try finished while the scene held ones. It now holds twos."""
    done = []

    def interrupt(chunks):
        if len(chunks) >= 3:
            done.extend(chunks)
            raise KeyboardInterrupt

    write_scene(tmp_path / "in.tif", 1)
    with pytest.raises(KeyboardInterrupt):
        finish(progress=interrupt)
    wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()))
    write_scene(tmp_path / "in.tif", 2)
    return done


def test_finished_chunks_are_not_done_again(done, finish):
    result = finish()
    assert {int(value) for top, left, bottom, right in done for value in result[top:bottom, left:right].flat} == {1}
    assert np.unique(result).tolist() == [1, 2]


def test_chunks_of_another_version_are_done_again(done, finish, tmp_path):
    (begun,) = tmp_path.glob(".out.tif.partial/*/begun")
    begun.write_text("stillscene 0.0.1")
    assert np.unique(finish()).tolist() == [2]
