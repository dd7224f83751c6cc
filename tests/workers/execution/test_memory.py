"""A worker's real peak memory stays under what the plan projects."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.support.faults import worker_process
from tests.support.joint import planes_of
from tests.support.runs import run
from tests.support.scenes import write_tiff

# The filter, its parameters, the scene's (band, y, x), and the chunk.
CASES = [
    pytest.param("nl-bayes", {"sigma": 20, "profile": "fast"}, (4, 1024, 1088), 1024, id="nl-bayes, four bands"),
    pytest.param("ppb", {"looks": 4, "search": 5, "iterations": 2}, (1, 2048, 2048), 2048, id="ppb, one band"),
    pytest.param("lee", {"looks": 4}, (12, 1024, 1088), 1024, id="lee, twelve bands"),
    pytest.param("nl-bayes", {}, (224, 300, 300), None, id="nl-bayes, 224 bands"),
    pytest.param("sar-stack", {"looks": 4}, (12, 800, 800), None, id="sar-stack, twelve dates"),
    pytest.param("sar-matrix", {"looks": 4}, (9, 800, 800), None, id="sar-matrix, C3"),
]


def peak_mib(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def peak_and_projection(client, folder, name, parameters, shape, chunk):
    """In MiB, for a worker that has done nothing else."""
    image = np.random.default_rng(0).integers(100, 170, shape, np.uint16)
    if name == "sar-matrix":
        image = planes_of(np.eye(3) * image[0, ..., None, None] + 10)
    scene = write_tiff(folder / "in.tif", image, tiled=True)
    # Compiling takes memory of its own, so the shared workers do that first.
    run(client, scene, folder / "warm.tif", parameters, name, window="0,0,64,64")
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as own,
        worker_process(folder, cluster.scheduler_address, "worker") as worker,
    ):
        own.wait_for_workers(1)
        run(own, scene, folder / "out.tif", parameters, name, chunk=chunk)
        peak = peak_mib(worker.popen.pid)
    return peak, json.loads((folder / "out.tif.report.json").read_text())["plan"]["projected_mib_a_core"]


@pytest.mark.processes
@pytest.mark.parametrize(("name", "parameters", "shape", "chunk"), CASES)
def test_the_peak_is_under_the_projection_and_not_far_under(client, tmp_path, name, parameters, shape, chunk):
    peak, projected = peak_and_projection(client, tmp_path, name, parameters, shape, chunk)
    assert projected / 2 < peak < projected <= 1024
