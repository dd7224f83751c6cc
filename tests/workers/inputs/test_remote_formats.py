"""Each format is read from S3 and from the web as it is from a disk."""

import numpy as np
import pytest

from stillscene import denoise
from tests.support import products
from tests.support.formats import FORMS, PIXELS
from tests.support.runs import run
from tests.support.scenes import read_tiff, write_tiff
from tests.support.web import web_server

LEE = {"filter": "lee", "parameters": {"noise": "gaussian"}, "dtype": "float32", "chunk": 128}


@pytest.mark.slow
@pytest.mark.parametrize("where", [pytest.param("s3", marks=pytest.mark.processes), "web"])
@pytest.mark.parametrize(
    "form", ["striped", "jpeg 2000", "envi", "netcdf 3", "netcdf 4", "npy", "zarr 2 dataset", "zarr big-endian"]
)
def test_each_format_is_read_remotely(client, tmp_path, request, where, form):
    name = FORMS[form](tmp_path, PIXELS).name
    with web_server(tmp_path) as web:
        root = request.getfixturevalue("s3") if where == "s3" else web.url
        if where == "s3":
            products.copy_to(root, tmp_path)
        result = read_tiff(run(client, f"{root}/{name}", tmp_path / "out.tif", **LEE))
    np.testing.assert_array_equal(result, denoise(PIXELS, "lee", noise="gaussian"))


def test_a_signed_redirect_is_followed_but_not_recorded(client, tmp_path):
    write_tiff(tmp_path / "a.tif", PIXELS)
    with web_server(tmp_path) as web:
        web.redirects["/latest"] = "/a.tif?signature=secret"
        run(client, f"{web.url}/latest", tmp_path / "out.tif", **LEE)
    assert "secret" not in (tmp_path / "out.tif.report.json").read_text()


@pytest.mark.parametrize("form", ["striped", "netcdf 4", "zarr 2 dataset"])
def test_worker_processes_open_a_remote_scene_from_the_plan_alone(cluster, tmp_path, form):
    name = FORMS[form](tmp_path, PIXELS).name
    with web_server(tmp_path) as web:
        result = read_tiff(run(cluster, f"{web.url}/{name}", tmp_path / "out.tif", **LEE))
    np.testing.assert_array_equal(result, denoise(PIXELS, "lee", noise="gaussian"))
