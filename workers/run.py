"""Run a plan on a cluster. The command line and the service both come here."""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from distributed import Client, Future, as_completed

from stillscene.filters.errors import InputError
from stillscene.filters.tally import Tally
from stillscene.workers.batches import Batch, chunk_batches, overview_batches
from stillscene.workers.outputs.pyramid import overview_rounds
from stillscene.workers.outputs.writer import Receipt, already_exists
from stillscene.workers.plan import Plan
from stillscene.workers.storage import Location, StorageError
from stillscene.workers.tasks import Tasks


def check_output(output: Location, scenes: Sequence[Location], overwrite: bool) -> None:
    """Refuse, before any work, what publishing would."""
    if any(output.is_under(scene) or scene.is_under(output) for scene in scenes):
        raise InputError(f"writing {output} would destroy the input: choose another name")
    if output.is_local and not output.parent.path.is_dir():
        raise InputError(f"the folder {output.parent} does not exist: create it, or choose another")
    if output.is_local and not os.access(output.parent.path, os.W_OK):
        raise InputError(f"the folder {output.parent} cannot be written to: change its permissions, or choose another")
    if output.exists() and not overwrite:
        raise already_exists(output)
    is_folder = output.size() is None and next(output.files(), None)
    if is_folder and not any((output / name).exists() for name in (".zgroup", ".zarray", "zarr.json", "scene")):
        raise InputError(f"{output} is a folder of other files, which --overwrite does not delete: choose another name")


def run_plan(
    plan: Plan,
    output: Location,
    client: Client,
    *,
    overwrite: bool = False,
    label: str = "scene",
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Tally:
    """The output appears whole or not at all. ``progress`` is told how many chunks are done, and of how many."""
    work = output.parent / f".{output.name}.{uuid.uuid4().hex[:8]}.partial"
    tasks = Tasks(plan.model_dump_json(), work)
    receipts: list[Receipt] = []
    total = len(plan.chunks)
    try:
        tasks.writer.begin()
        for done, written in enumerate(_computed(client, chunk_batches(tasks, label)), 1):
            receipts += written
            progress(done, total)
        for current in overview_rounds(tasks.writer):
            for written in _computed(client, overview_batches(tasks, label, current)):
                receipts += written
        tasks.writer.publish(receipts, output, overwrite)
    finally:
        with suppress(StorageError):
            work.delete()
    tally = Tally()
    for receipt in receipts:
        tally.merge(receipt.tally)
    return tally


def _computed(client: Client, batches: Iterator[Batch]) -> Iterator[list[Receipt]]:
    """Keeps enough batches in flight that no core waits for the next."""
    running = as_completed(loop=client.loop)
    pending: set[Future] = set()
    order = 0
    try:
        while True:
            cores = max(sum(client.nthreads().values()), 1)
            while len(pending) <= 2 * cores and (batch := next(batches, None)):
                order += 1
                futures = client.get(batch.graph, list(batch.boxes), sync=False, priority=-order)
                pending.update(futures)
                running.update(futures)
            if not pending:
                return
            for future in running.next_batch():
                pending.remove(future)
                yield future.result()
    finally:
        client.cancel(list(pending))
