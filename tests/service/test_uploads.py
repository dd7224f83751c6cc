"""Products that are sent to the service, and their results fetched, by the command line."""

import numpy as np
import pytest
import rasterio

from tests.support import products
from tests.support.cases import backscatter
from tests.support.processes import Service, stillscene
from tests.support.scenes import read_tiff, write_tiff

COUNTS = (1000 * backscatter(1) ** 0.5).round().astype("u2")


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with Service(folder, "--store", folder / "store", "--scheduler", scheduler) as service:
        yield service


def submitted(service, scene, folder, *options):
    done = stillscene("submit", scene, "--upload", "--url", service.url, "--download", folder / "results", *options)
    assert done.returncode == 0, done.stderr
    (result,) = folder.glob("results/*/scene.tif")
    return result


@pytest.mark.parametrize("form", ["index", "folder", "zip"])
def test_a_product_gives_the_same_bits_as_on_the_command_line(service, tmp_path, form):
    index = products.sentinel_1(tmp_path / "A.SAFE", {"iw-grd-vv": COUNTS})
    scene = {"index": index, "folder": index.parent}.get(form) or products.packed(index.parent, "zip")
    options = "--filter=lee", "--calibrate=gamma0", "--subtract-noise", "--output-domain=db"
    assert stillscene("denoise", scene, tmp_path / "local.tif", *options).returncode == 0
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
