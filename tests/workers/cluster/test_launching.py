"""Clusters that Stillscene starts on this machine."""

import os
import sys

import httpx
import numpy as np
import psutil
import pytest

from stillscene import denoise
from stillscene.workers.cluster import launching
from stillscene.workers.cluster.connection import connect
from tests.support.processes import wait_for
from tests.support.runs import run
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

IMAGE = np.tile(noisy_scene(256, 256), (5, 6))


@pytest.mark.processes
def test_an_adaptive_cluster_grows_for_a_job_and_shrinks_after_it(tmp_path, monkeypatch):
    monkeypatch.setattr(launching, "_ADAPTING", launching._ADAPTING | {"interval": "100ms"})
    with connect(workers=0, max_workers=2) as client:
        assert not client.nthreads()
        out = run(client, write_tiff(tmp_path / "in.tif", IMAGE), tmp_path / "out.tif", filter="boxcar", chunk=512)
        np.testing.assert_array_equal(read_tiff(out), denoise(IMAGE, "boxcar"))
        assert wait_for(lambda: not client.nthreads())


@pytest.mark.slow
def test_the_dashboard_is_loaded_for_its_first_visitor():
    with connect(threads=True) as client:
        assert len(client.cluster.scheduler.http_application.applications) == 1
        for _ in range(2):
            assert "bokeh" in httpx.get(client.dashboard_link, trust_env=False, timeout=60).text.lower()
        assert len(client.cluster.scheduler.http_application.applications) == 2


def test_an_idle_worker_hands_back_the_memory_that_it_kept(cluster):
    def churn():
        np.ones(50 << 20)
        return os.getpid(), psutil.Process().memory_info().rss

    pid, kept = cluster.submit(churn, pure=False).result()
    assert wait_for(lambda: psutil.Process(pid).memory_info().rss < kept - (300 << 20), 20)


def test_the_fork_server_has_loaded_the_filters_for_its_workers(cluster):
    """It ignores an ``ImportError``, so a module that was renamed would only make each worker slow to start."""
    assert all(cluster.run(lambda: "stillscene.workers.cluster.warming" in sys.modules).values())
