"""A run that fills the disk says so, and leaves nothing behind."""

import resource

import pytest

from tests.support.processes import stillscene
from tests.support.scenes import noisy_scene, write_tiff


@pytest.mark.processes
@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_a_full_disk(tmp_path, name):
    write_tiff(tmp_path / "in.tif", noisy_scene(1200, 1200), tiled=True)
    limit = 2 << 20  # for each file: more than a cached kernel, less than the result
    done = stillscene(
        "denoise",
        "in.tif",
        name,
        "--filter=boxcar",
        "--workers=1",
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("stillscene: the disk is full")
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]
