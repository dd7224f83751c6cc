import numpy as np
import pytest

from tests.support.scenes import noisy_scene, write_tiff
from tests.support.web import web_server


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With in/scene.tif, which is quick, and in/large.tif, which takes seconds."""
    folder = tmp_path_factory.mktemp("service")
    for name in "in", "out":
        (folder / name).mkdir()
    write_tiff(folder / "in/scene.tif", noisy_scene(300, 520))
    write_tiff(folder / "in/large.tif", np.tile(noisy_scene(256, 256), (6, 8)), tiled=True)
    return folder


@pytest.fixture(scope="module")
def listener(folder):
    with web_server(folder) as server:
        yield server
