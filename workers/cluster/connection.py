"""A connection to a Dask cluster: one that is already running, or one started locally or on a batch system."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

from distributed import Client

from stillscene.filters.core.errors import InputError
from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.cluster.launching import ClusterOptions, launched
from stillscene.workers.cluster.versions import admit_only_this_version
from stillscene.workers.errors import one_line

_TIMEOUT = 10  # seconds
_LOGGER = logging.getLogger("stillscene.service")


@contextmanager
def connect(scheduler: str | None = None, workers: int | None = None, **options: Any) -> Iterator[Client]:
    """Provide a client of ``scheduler``. Without that address, start a cluster from the ``ClusterOptions`` given."""
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(launched(ClusterOptions(workers=workers, **options)))
        yield stack.enter_context(_client(target))


def _client(target: Any) -> Client:
    """Return a client of a cluster object, or of a scheduler's address after checking its version."""
    try:
        client = Client(target, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at {target}: check the address and any TLS settings, or leave it out"
        ) from None
    if isinstance(target, str):
        try:
            admit_only_this_version(client)
        except BaseException:
            client.close()
            raise
    return client


def _identity(client: Client) -> dict[str, Any]:
    return client.sync(client.scheduler.identity, n_workers=20, callback_timeout=3)


def capacity_of(client: Client, assumed: Capacity) -> Capacity:
    """Return the cluster's cores and the least memory of any core. ``assumed`` gives the memory if no worker does."""
    return _capacity_in(_identity(client), assumed)


def _capacity_in(info: dict[str, Any], assumed: Capacity) -> Capacity:
    memory = [each["memory_limit"] // each["nthreads"] for each in info["workers"].values() if each["memory_limit"]]
    return Capacity(info["total_threads"], min(memory, default=assumed.bytes_a_core))


@dataclass
class Connection:
    """The service's connection to its cluster. It reconnects in the background, and keeps ``capacity`` current."""

    options: ClusterOptions

    def __enter__(self) -> Self:
        self._stack, self._closing = ExitStack(), threading.Event()
        self._client: Client | None = None
        self._dashboard: str | None = None
        self._problem: str | None = None
        self.capacity = self.options.capacity
        self._target: Any = self.options.scheduler or self._stack.enter_context(launched(self.options))
        if not self.options.scheduler:
            self._client = _client(self._target)
        threading.Thread(target=self._watch, name="cluster", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._close_client()
        self._stack.close()

    @property
    def client(self) -> Client | None:
        """The client, or None while no scheduler answers."""
        client = self._client
        return client if client and client.status == "running" else None

    @property
    def dashboard(self) -> str | None:
        """The address of Dask's dashboard, once it is known."""
        return self._dashboard if self.options.scheduler else self._target.dashboard_link

    @property
    def hindrance(self) -> str | None:
        """What all jobs are waiting for, as a line for the user, or None if the cluster can work."""
        if not self.client:
            return f"waiting for the Dask scheduler: {self._problem or 'it does not answer'}"
        if self.capacity.cores:
            return None
        if self.options.scheduler:
            return "waiting for a worker: the cluster has none; start one with `dask worker`"
        if problem := getattr(getattr(self._target, "scaler", None), "problem", None):
            return f"waiting for a worker: none could be started ({problem})"
        if self.options.batch_system:
            return f"waiting for a worker: its job is in the queue of {self.options.batch_system}"
        return "waiting for a worker: one is starting"

    def _watch(self) -> None:
        """Reconnect if need be and read the cluster's capacity, every second until the connection closes."""
        admitted = None  # the id of the scheduler whose version was checked
        while not self._closing.is_set():
            try:
                if not (client := self.client):
                    self._close_client()
                    client = self._client = _client(self._target)
                    self._dashboard, self._problem = client.dashboard_link, None
                info = _identity(client)
                if self.options.scheduler and info["id"] != admitted:
                    admit_only_this_version(client)  # Dask rejoins a restarted scheduler silently
                    admitted = info["id"]
                self.capacity = _capacity_in(info, self.options.capacity)
            except Exception as error:
                if one_line(error) != self._problem and not self._closing.is_set():
                    self._problem = one_line(error)
                    _LOGGER.warning(self._problem)
            self._closing.wait(1)

    def _close_client(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):  # its scheduler may be gone
                client.close(timeout=2)
