"""Keep a cluster busy by submitting task graphs as earlier ones finish."""

import queue
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future
from distributed.comm import CommClosedError

from stillscene.workers.cluster.ledger import Share, Turn, Work, take_turn
from stillscene.workers.errors import ClusterLostError
from stillscene.workers.execution.graphs import TaskGraph

_POLL_SECONDS = 0.2  # the longest wait for a result before checking whether to stop
_REPORT_SECONDS = 1.0
_IDLE_SECONDS = 5  # without a worker, after which the user is told


@dataclass
class Feed:
    """The feed of one stage of a run. It submits a few graphs at a time, at the priority that the ledger gives it."""

    client: Client
    work: Work
    share: Callable[[], Share] = Share
    check: Callable[[], None] = lambda: None  # called often; it may raise to stop
    say: Callable[[str], None] = lambda line: None
    _name: str = field(default_factory=lambda: uuid.uuid4().hex, init=False)
    _pending: set[Future] = field(default_factory=set, init=False)
    _ended: "queue.SimpleQueue[Future]" = field(default_factory=queue.SimpleQueue, init=False)
    _turn: Turn = field(default=Turn(0, 1), init=False)
    _reported: float = field(default_factory=time.monotonic, init=False)
    _had_cores: float | None = field(default_factory=time.monotonic, init=False)  # when; None once the user is told

    def computed(self, graphs: Iterator[TaskGraph]) -> Generator[Any, None, None]:
        """Submit the graphs a few at a time, and yield their tasks' results as they finish.

        On any ending the remaining tasks are cancelled. Raises ``ClusterLostError`` if the scheduler is gone.
        """
        try:
            yield from self._feed(graphs)
        except Exception as error:
            if self.client.status != "running" or isinstance(error, CancelledError | CommClosedError):
                raise ClusterLostError("the Dask scheduler is gone") from error
            raise
        finally:
            for future in self._pending:
                with suppress(Exception):  # the scheduler may be gone
                    future.release()
            with suppress(Exception):
                if self.client.status == "running":
                    take_turn(self.client, self._name, self.share(), Work(0, 0), len(self._pending))

    def _feed(self, graphs: Iterator[TaskGraph]) -> Iterator[Any]:
        """Yield the results, submitting another graph whenever at most two tasks for each core are pending."""
        exhausted = False
        while self._pending or not exhausted:
            self.check()
            if self.client.status != "running":
                raise ClusterLostError("the Dask scheduler is gone")
            if time.monotonic() - self._reported > _REPORT_SECONDS:
                self._report()
            if exhausted or len(self._pending) > 2 * self._turn.cores:
                yield from self._results()
            elif graph := next(graphs, None):
                self._submit(graph)
            else:
                exhausted = True

    def _submit(self, graph: TaskGraph) -> None:
        self.work = self.work._replace(key=graph.name)
        self._report(adding=len(graph.keys))
        options: dict[str, Any] = {"priority": self._turn.priority, "fifo_timeout": 0}
        for future in self.client.get(graph.tasks, graph.keys, sync=False, **options):
            self._pending.add(future)
            future.add_done_callback(self._ended.put)

    def _report(self, adding: int = 0) -> None:
        """Tell the ledger what remains and how many tasks are being added, and tell the user if no worker is there."""
        with suppress(TimeoutError):  # the scheduler is busy, so the last priority is used again
            self._turn = take_turn(self.client, self._name, self.share(), self.work, len(self._pending), adding)
        self._reported = time.monotonic()
        if self._turn.cores:
            self._had_cores = self._reported
        elif self._had_cores and self._reported - self._had_cores > _IDLE_SECONDS:
            self.say("waiting for a worker: the cluster has none")
            self._had_cores = None

    def _results(self) -> list[Any]:
        """Fetch and release the futures that have ended, after a short wait for the first."""
        try:
            futures = [self._ended.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            return []
        futures += [self._ended.get() for _ in range(self._ended.qsize())]
        try:
            results = self.client.sync(_gathered, self.client, futures, callback_timeout=2)
        except TimeoutError:  # a worker died holding one of them, and Dask is computing it again
            for future in futures:
                self._ended.put(future)
            return []
        for future in futures:
            self._pending.remove(future)
            future.release()
        self.work = self.work._replace(tasks=self.work.tasks - len(futures))
        return results


def count_cores(client: Client) -> int:
    """Return the number of worker threads, or one if there is none or the scheduler does not answer."""
    try:
        return max(sum(client.sync(client.scheduler.ncores, callback_timeout=2).values()), 1)
    except (TimeoutError, OSError):
        return 1


async def _gathered(client: Client, futures: list[Future]) -> list[Any]:
    return await client.gather(futures, asynchronous=True)
