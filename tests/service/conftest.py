import numpy as np
import pytest

from tests.support.processes import free_ports
from tests.support.scenes import noisy_scene, write_tiff
from tests.support.web import web_server


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder with an empty out/, in/scene.tif, which is quick to filter, and in/large.tif, which takes seconds."""
    folder = tmp_path_factory.mktemp("service")
    for name in "in", "out":
        (folder / name).mkdir()
    write_tiff(folder / "in/scene.tif", noisy_scene(300, 520))
    write_tiff(folder / "in/large.tif", np.tile(noisy_scene(256, 256), (6, 8)), tiled=True)
    return folder


@pytest.fixture(scope="module")
def night(folder):
    """The folder in/night, with the three small scenes a.tif, b.tif and deep/c.tif."""
    (folder / "in/night/deep").mkdir(parents=True)
    for seed, name in enumerate(["a", "b", "deep/c"]):
        write_tiff(folder / f"in/night/{name}.tif", noisy_scene(60, 70, seed=seed))
    return folder / "in/night"


@pytest.fixture(scope="module")
def listener(folder):
    """A web server that serves that folder, and keeps what is posted to it."""
    with web_server(folder) as server:
        yield server


@pytest.fixture(scope="session")
def no_scheduler():
    """An address at which no scheduler answers, for a service that accepts jobs and runs none."""
    return f"tcp://127.0.0.1:{free_ports(1)[0]}"
