"""The service under stress: random kills of all its parts, and many clients with a full store and busy cores."""

import argparse
import asyncio
import json
import random
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import table
from stillscene.service.jobs.ids import new_id
from stillscene.service.jobs.records import Entry, Job, now
from stillscene.workers.request import Request
from tests.support.faults import storm
from tests.support.processes import Service
from tests.support.scenes import noisy_scene, write_tiff

STORED, CLIENTS, SECONDS = 10_000, 20, 10


def faults(folder: Path, kills: int, seed: int) -> None:
    victims, jobs, unsound = storm(folder, kills, seed)
    row = [", ".join(f"{count} {name}" for name, count in sorted(victims.items())), jobs, len(unsound)]
    table(f"Kills with two replicas, seed {seed}", ["Killed", "Jobs accepted", "Lost or changed"], [row])
    if unsound:
        raise SystemExit(json.dumps(unsound, indent=2))


def fill(store: Path) -> list[str]:
    (store / "finished").mkdir(parents=True)
    ids, request = [new_id() for _ in range(STORED)], Request(scene="/scenes/a.tif")
    for job_id in ids:
        facts = {"owner": "admin", "process": "nl-bayes", "base_url": "", "cpu_seconds": 1, "grid": (1, 1)}
        job = Job.model_validate({"id": job_id, "request": request, "created": now(), "updated": now(), **facts}).ended(
            "successful", "done"
        )
        (state := store / "jobs" / job_id / "state").mkdir(parents=True)
        (state / "00000000.json").write_text(job.model_dump_json())
        (store / "finished" / Entry.of(job).name).touch()
    return ids


async def ask_in_turn(port: int, ids: list[str], seconds: dict[str, list[float]]) -> None:
    """Each request follows the last answer at once. Plain sockets leave the cores to the service."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    deadline = time.monotonic() + SECONDS
    while (started := time.monotonic()) < deadline:
        kind, path = random.choice([("status", "/jobs/"), ("list", "/jobs?status=successful&before=")])
        writer.write(f"GET {path}{random.choice(ids)} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
        seconds[kind].append(time.monotonic() - started)
    writer.close()


def latency(folder: Path) -> None:
    ids, starts = fill(folder / "full"), {}
    write_tiff(folder / "a.tif", np.tile(noisy_scene(256, 256), (16, 24)), tiled=True)
    seconds: dict[str, list[float]] = {"status": [], "list": []}

    async def crowd(port: int) -> None:
        await asyncio.gather(*(ask_in_turn(port, ids, seconds) for _ in range(CLIENTS)))

    for store in "empty", "full":
        started = time.monotonic()
        with Service(folder, "--store", store) as service:
            service.http.get("/jobs").raise_for_status()
            starts[store] = time.monotonic() - started
            if store == "full":
                job = service.submit("a.tif", sigma=60, profile="paper-a", mask=1, group=30, chunk=512).headers[
                    "location"
                ]
                while not service.http.get(job).json()["progress"]:
                    time.sleep(0.2)
                asyncio.run(crowd(int(service.url.rpartition(":")[2])))
                assert service.http.get(job).json()["status"] == "running", "the cores were not busy throughout"
    rows = [[kind, len(each), *(1000 * np.quantile(each, [0.5, 0.95]))] for kind, each in seconds.items()]
    table(
        f"{CLIENTS} clients, {STORED} stored jobs, all cores busy",
        ["Request", "Count", "Median, ms", "95th percentile, ms"],
        rows,
    )
    print(
        f"\nFrom start to the first list: {starts['full'] / starts['empty']:.2f} times as long as with an empty store."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["faults", "latency"])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        faults(Path(name), arguments.kills, arguments.seed) if arguments.part == "faults" else latency(Path(name))
