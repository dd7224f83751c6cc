"""Batches of three users on two replicas and S3, with and without kills."""

import argparse
import json
import os
import random
import tempfile
import time
import uuid
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.measuring import table
from stillscene import denoise
from stillscene.workers.storage.location import Location
from tests.support.faults import scheduler_process, worker_process
from tests.support.processes import S3Server, Service, wait_for
from tests.support.scenes import clean_scene, read_tiff, speckled, write_tiff

USERS, KINDS = ("ann", "bob", "cy"), 7
GIVEN = {"looks": 1, "domain": "intensity", "correlation": 0, "floor": 0}


class Deployment(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        (folder / "s3").mkdir()
        s3 = self.enter_context(S3Server(folder / "s3"))
        os.environ.update(s3.variables)
        scheduler = self.enter_context(scheduler_process(folder))
        preload = {"DASK_DISTRIBUTED__WORKER__PRELOAD": '["stillscene.workers.preload"]'}
        workers = [self.enter_context(worker_process(folder, scheduler.address, name, preload)) for name in "ab"]
        options = ["--store=s3://scenes/store", "--input-root=s3://scenes/raw", f"--scheduler={scheduler.address}"]
        options += [f"--token={name}={name}-secret-0123" for name in (*USERS, "dee", "admin")]
        self.replicas = [self.enter_context(Service(folder, *options)) for _ in range(2)]
        self.parts = {"service": self.replicas, "scheduler": [scheduler], "worker": workers, "S3 server": [s3]}

    def restart_the_dead(self) -> None:
        for process in (each for group in self.parts.values() for each in group if each.popen.poll() is not None):
            process.start()

    def ask(self, user: str, route: str, body: Any = None) -> Any:
        """Asks any replica, until one answers."""
        headers = {"Authorization": f"Bearer {user}-secret-0123", "Idempotency-Key": uuid.uuid4().hex}

        def answer() -> Any:
            self.restart_the_dead()
            with suppress(httpx.TransportError):
                response = random.choice(self.replicas).http.request(
                    "POST" if body else "GET", route, json=body, headers=headers
                )
                return response.is_success and response.json()

        return wait_for(answer, 180, 0.2)


def day(folder: Path, scenes: int, side: int, kills: int, pause: float) -> None:
    images = [np.float32(speckled(np.roll(clean_scene(side, side), 50 * kind, 0), 1)) for kind in range(KINDS)]
    expected, kernel = [denoise(image, "sar-bayes", **GIVEN) for image in images], []

    def time_the_kernel() -> None:
        """A shared machine's speed drifts, so this is repeated all through the run, and counts as a scene."""
        began = time.process_time()
        denoise(images[len(kernel) % KINDS], "sar-bayes", **GIVEN)
        kernel.append(time.process_time() - began)

    chance, waits, victims = random.Random(0), [], Counter[str]()
    with Deployment(folder) as system:
        for kind, image in [*enumerate(images), ("small", images[0][:256, :256])]:
            Location(f"s3://scenes/raw/{kind}.tif").write(write_tiff(folder / "a.tif", image, tiled=True).read_bytes())

        def submit(user: str, numbers: range) -> str:
            body = {"process": "sar-bayes", "inputs": GIVEN, "scenes": [f"{each % KINDS}.tif" for each in numbers]}
            return system.ask(user, "/batches", body)["batchID"]

        def have_ended(batches: list[str]) -> bool:
            return all("finished" in system.ask("admin", f"/batches/{each}") for each in batches)

        warm = submit("admin", range(4))
        wait_for(lambda: have_ended([warm]), 200, 0.5)
        started = time.time()
        batches = [submit(user, range(place, scenes, len(USERS))) for place, user in enumerate(USERS)]
        for _ in range(kills):
            time.sleep(chance.uniform(0, 2 * pause))
            (victim,) = chance.choices(list(system.parts), [4, 1, 4, 1])
            system.restart_the_dead()
            chance.choice(system.parts[victim]).kill()
            system.restart_the_dead()
            victims[victim] += 1
        calm = time.time()
        while not have_ended(batches):
            time.sleep(3)
            if not kills and time.time() - started > 30 * (len(waits) + 0.5):
                asked = time.time()
                system.ask("dee", "/processes/sar-bayes/execution", {"inputs": GIVEN | {"scene": "small.tif"}})
                waits.append(time.time() - asked)
                time_the_kernel()
        time.sleep(2)
        jobs = [job for each in batches for job in system.ask("admin", f"/jobs?batch={each}&limit=1000")["jobs"]]
        ends = [datetime.fromisoformat(job["finished"]).timestamp() for job in jobs]

        def is_sound(job: dict[str, Any]) -> bool:
            stored = Location(f"s3://scenes/store/jobs/{job['jobID']}")
            results = [name for name in (stored / "results").files() if name.endswith(".tif")]
            last = json.loads((stored / "state" / max((stored / "state").files())).read())
            if (job["status"], len(results), len(last["endings"])) != ("successful", 1, 1):
                print(job["jobID"], job["status"], job["message"], results)
                return False
            (folder / "a.tif").write_bytes((stored / "results" / results[0]).read())
            return np.array_equal(read_tiff(folder / "a.tif"), expected[int(Path(job["scene"]).stem)])

        unsound, seconds = scenes - sum(map(is_sound, jobs)), max(ends) - started
    row = [scenes, dict(victims), sum(end < calm for end in ends), round(seconds), unsound]
    header = ["Scenes", "Killed", "Done by the last kill", "Seconds", "Lost, changed or ended twice"]
    if waits:
        header += ["Kernel, s", "Share of cores × kernel", "Another user's job: median, s", "Worst, s"]
        share = np.mean(kernel) * (scenes + len(kernel)) / (os.cpu_count() or 1) / seconds
        row += [np.mean(kernel), share, np.median(waits), max(waits)]
    table(f"Scenes of {side}×{side}", header, [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in ("scenes", 1000), ("side", 1024), ("kills", 0), ("pause", 2.0):
        parser.add_argument(f"--{option}", type=type(default), default=default)
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as name:
        day(Path(name), **options)
