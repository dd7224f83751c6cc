"""Keep a cluster busy by submitting batches as earlier ones finish."""

import queue
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import Client, Future
from distributed.comm import CommClosedError

from stillscene.workers.errors import ClusterLostError
from stillscene.workers.execution.batches import Batch

_POLL_SECONDS = 0.2  # the longest wait for a result before checking whether to stop
_RECOUNT_SECONDS = 2.0


def computed(
    client: Client, batches: Iterator[Batch], priority: int, check: Callable[[], None]
) -> Generator[Any, None, None]:
    """Submit the batches a few at a time, and yield their tasks' results as they finish.

    ``check`` is called often, and may raise to stop; the remaining tasks are then cancelled. Raises
    ``ClusterLostError`` if the scheduler is gone.
    """
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    pending: set[Future] = set()
    cores, counted, exhausted = 1, 0.0, False
    try:
        while pending or not exhausted:
            check()
            if client.status != "running":
                raise ClusterLostError("the Dask scheduler is gone")
            if time.monotonic() - counted > _RECOUNT_SECONDS:  # workers join and leave
                cores, counted = count_cores(client, cores), time.monotonic()
            if exhausted or len(pending) > 2 * cores:
                yield from _results(client, ended, pending)
            elif batch := next(batches, None):
                for future in client.get(batch.graph, batch.keys, sync=False, priority=priority, fifo_timeout=0):
                    pending.add(future)
                    future.add_done_callback(ended.put)
            else:
                exhausted = True
    except Exception as error:
        if client.status != "running" or isinstance(error, CancelledError | CommClosedError):
            raise ClusterLostError("the Dask scheduler is gone") from error
        raise
    finally:
        for future in pending:
            with suppress(Exception):  # the scheduler may be gone
                future.release()


def count_cores(client: Client, otherwise: int = 1) -> int:
    """Return the number of worker threads, at least one, or ``otherwise`` if the scheduler does not answer."""
    try:
        return max(sum(client.sync(client.scheduler.ncores, callback_timeout=2).values()), 1)
    except (TimeoutError, OSError):
        return otherwise


def _results(client: Client, ended: "queue.SimpleQueue[Future]", pending: set[Future]) -> list[Any]:
    """Fetch and release the futures that have ended, after a short wait for the first."""
    try:
        futures = [ended.get(timeout=_POLL_SECONDS)]
    except queue.Empty:
        return []
    futures += [ended.get() for _ in range(ended.qsize())]
    try:
        results = client.sync(_gathered, client, futures, callback_timeout=2)
    except TimeoutError:  # a worker died holding one of them, and Dask is computing it again
        for future in futures:
            ended.put(future)
        return []
    for future in futures:
        pending.remove(future)
        future.release()
    return results


async def _gathered(client: Client, futures: list[Future]) -> list[Any]:
    return await client.gather(futures, asynchronous=True)
