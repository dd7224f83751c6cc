"""A whole deployment as separate processes on loopback, and a storm of kills upon it."""

import os
import random
import time
import uuid
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import chain
from unittest.mock import patch

import httpx
import numpy as np
import zarr

from stillscene import denoise
from stillscene.workers.storage.location import Location
from tests.support.processes import BIN, Process, S3Server, Service, free_ports, wait_for
from tests.support.runs import read_zarr
from tests.support.scenes import noisy_scene, read_tiff, write_tiff


def scheduler_process(folder, protocol="tcp", env=None):
    """Return a Dask scheduler that has not started yet. Its ``address`` is on loopback."""
    (port,) = free_ports(1)
    options = (
        "--host=127.0.0.1",
        f"--port={port}",
        f"--protocol={protocol}",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
    )
    process = Process([BIN / "dask", "scheduler", *options], folder / "scheduler.log", env)
    process.address = f"{protocol}://127.0.0.1:{port}"
    return process


def worker_process(folder, address, name, env=None, threads=1):
    """Return a Dask worker that has not started yet, for the scheduler at ``address``."""
    options = (
        "--host=127.0.0.1",
        f"--nthreads={threads}",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
    )
    (folder / name).mkdir()
    return Process([BIN / "dask", "worker", address, *options], folder / name / "worker.log", env)


def storm(folder, kills, seed, pause=(0.5, 3)):
    """Submit jobs to a deployment while killing its processes, each after a ``pause`` within that range of seconds.

    Return the number of kills of each part, the number of jobs accepted, and the statuses of any lost or changed.
    """
    chance, image = random.Random(seed), np.tile(noisy_scene(256, 256), (3, 4))
    expected = denoise(image, "nl-bayes", sigma=60)
    (folder / "s3").mkdir()
    with ExitStack() as stack:
        s3 = stack.enter_context(S3Server(folder / "s3"))
        stack.enter_context(patch.dict(os.environ, s3.variables))
        (scene := Location("s3://scenes/raw/a.tif")).write(write_tiff(folder / "a.tif", image).read_bytes())
        scheduler = stack.enter_context(scheduler_process(folder))
        workers = [stack.enter_context(worker_process(folder, scheduler.address, name)) for name in "ab"]
        options = (
            "--store=s3://scenes/store",
            "--input-root=s3://scenes/raw",
            f"--scheduler={scheduler.address}",
            "--lease-seconds=4",
        )
        replicas = [stack.enter_context(Service(folder, *options)) for _ in range(2)]
        parts = {"service": replicas, "scheduler": [scheduler], "worker": workers, "S3 server": [s3]}

        def ask(request):
            """Repeat a request to random replicas until it succeeds. Meanwhile restart whatever has ended."""

            def answer():
                for process in chain(*parts.values()):
                    if process.popen.poll() is not None:
                        process.start()
                with suppress(httpx.TransportError):
                    return (response := request(chance.choice(replicas))).is_success and response.json()

            return wait_for(answer, 180, 0.2)

        def submit():
            key, kind = {"Idempotency-Key": uuid.uuid4().hex}, chance.choice(["cog", "zarr"])
            return ask(lambda replica: replica.submit(scene, headers=key, sigma=60, chunk=256, format=kind))["jobID"]

        def status(job_id):
            return ask(lambda replica: replica.http.get(f"/jobs/{job_id}"))

        victims = chance.sample(list(parts) * kills, len(parts) * kills)[: kills - len(parts)] + list(parts)
        jobs = []
        for victim in chance.sample(victims, kills):
            jobs.append(submit())
            wait_for(
                lambda: any(status(job)["status"] == "running" for job in jobs[-3:]) or "finished" in status(jobs[-1]),
                180,
            )
            time.sleep(chance.uniform(*pause))
            chance.choice(parts[victim]).kill()

        def is_sound(job_id):
            if wait_for(lambda: "finished" in (job := status(job_id)) and job, 300, 0.3)["status"] != "successful":
                return False
            result = Location(ask(lambda replica: replica.http.get(f"/jobs/{job_id}/results"))["scene"]["storage"])
            if result.suffix == ".zarr":
                return np.array_equal(read_zarr(zarr.storage.ObjectStore(result.as_store())), expected)
            (folder / "result.tif").write_bytes(result.read())
            return np.array_equal(read_tiff(folder / "result.tif"), expected)

        return Counter(victims), len(jobs), [status(job) for job in jobs if not is_sound(job)]
