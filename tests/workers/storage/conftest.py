"""An S3 server behind a proxy that can fail, and a scene on it."""

import os

import pytest

from stillscene.workers.storage import pages, retries
from tests.support.proxy import proxy_before
from tests.support.scenes import UTM, write_tiff
from tests.support.storage import PIXELS


@pytest.fixture
def proxy(s3_server, monkeypatch):
    monkeypatch.setattr(retries, "LIMITS", retries.RequestLimits(retries=3, first_pause=0.002))
    monkeypatch.setattr(pages, "_MOST_KEPT", 4)  # or what was read for the plan would serve the workers too
    with proxy_before(os.environ["AWS_ENDPOINT_URL"]) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        yield server


@pytest.fixture
def scene(s3, tmp_path):
    (s3 / "a.tif").write(write_tiff(tmp_path / "a.tif", PIXELS, tiled=True, **UTM).read_bytes())
    (tmp_path / "a.tif").unlink()
    return s3 / "a.tif"
