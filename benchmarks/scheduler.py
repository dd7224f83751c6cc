"""What a chunk costs the scheduler, the service and the store, with a kernel that only sleeps.

The scene is 10 gigapixels that are never stored. The number of cores that one scheduler can feed is a projection.
"""

import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import zarr

from benchmarks.measuring import table
from benchmarks.scale import kernel_speed
from stillscene.filters.core.geometry import Block, Box
from stillscene.workers.cluster.connection import connect
from stillscene.workers.cluster.ledger import Work
from stillscene.workers.execution.checkpoints import Checkpoint, Checkpoints
from stillscene.workers.execution.feeding import Feed
from stillscene.workers.execution.graphs import MOST_CORES_SHARING_HALOS, chunk_graphs
from stillscene.workers.execution.tasks import Tasks
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location
from tests.support.faults import scheduler_process, worker_process
from tests.support.processes import S3Server, wait_for

SIDE, CHUNK, THREADS, SLEEP = 100_000, 2048, 32, 0.2


class Sleeping(Tasks):
    """The real graph and the real requests to the store, with next to no pixels behind them."""

    def _pixels(self, box: Box) -> np.ndarray:
        return np.broadcast_to(np.uint8(0), (1, *box.shape))

    def filter_and_write(self, block: Block, chunk: Box) -> Checkpoint:
        time.sleep(SLEEP)
        (self.work / f"tiles/{chunk.top}-{chunk.left}").write(bytes(1024))
        return Checkpoints(self.work).record(Checkpoint(stage="filter", box=chunk))


def main(folder: Path) -> None:
    chunk_seconds, rows = CHUNK**2 / kernel_speed(), []
    zarr.create_array(folder / "in.zarr", shape=(SIDE, SIDE), chunks=(1024, 1024), dtype="uint16")
    plan = make_plan(Request(scene=str(folder / "in.zarr"), parameters={"sigma": 1}, chunk=CHUNK, nodata="none"))
    with ExitStack() as stack:
        store, scheduler = (
            stack.enter_context(S3Server(folder)),
            stack.enter_context(scheduler_process(folder, env={"PYTHONPATH": str(Path.cwd())})),
        )
        os.environ.update(store.variables, PYTHONPATH=str(Path.cwd()))
        for name in "ab":
            stack.enter_context(worker_process(folder, scheduler.address, name, threads=THREADS))
        client = stack.enter_context(connect(scheduler.address))
        wait_for(lambda: len(client.nthreads()) == 2)
        processes = [psutil.Process(pid) for pid in (scheduler.popen.pid, os.getpid(), store.popen.pid)]
        for label, cores in (
            ("Halos passed by `map_overlap`", 1),
            ("Each chunk reads its halo", MOST_CORES_SHARING_HALOS + 1),
        ):
            tasks = Sleeping(plan.model_dump_json(), Location(f"s3://scenes/work-{cores}"))
            list(Feed(client, Work(4, 1)).computed(chunk_graphs(tasks, "warm", cores, plan.chunks[:4])))
            before = np.array([sum(process.cpu_times()[:2]) for process in processes])
            count = len(
                list(Feed(client, Work(len(plan.chunks), 1)).computed(chunk_graphs(tasks, "sleep", cores, plan.chunks)))
            )
            cost = (np.array([sum(process.cpu_times()[:2]) for process in processes]) - before) / count
            rows.append([label, *1000 * cost, round(chunk_seconds / cost[:2].max())])
    header = ["Graph", "Scheduler, CPU ms", "Service", "S3 server", "Cores fed (projection)"]
    table(f"For each of {count} chunks, which `balanced` would take {chunk_seconds:.2f} s to filter", header, rows)


if __name__ == "__main__":
    from benchmarks import scheduler as by_name  # so that tasks are pickled by reference, as the real ones are

    with tempfile.TemporaryDirectory() as name:
        by_name.main(Path(name))
