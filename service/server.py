"""The service as a whole: a store, a cluster, a runner and the routes."""

import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import uvicorn

from stillscene.filters.errors import InputError
from stillscene.service.api.app import create_app
from stillscene.service.jobs.runner import Runner
from stillscene.service.jobs.store import JobStore
from stillscene.workers.cluster import connect
from stillscene.workers.storage import Location


@dataclass(frozen=True)
class RunningService:
    url: str
    dashboard: str
    thread: threading.Thread

    def wait(self) -> None:
        """Until the process is told to stop."""
        with suppress(KeyboardInterrupt):
            self.thread.join()


@contextmanager
def running_service(
    store: str,
    input_roots: Sequence[str],
    host: str = "127.0.0.1",
    port: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[RunningService]:
    jobs, roots = JobStore(Location.parse(store)), [Location.parse(root) for root in input_roots]
    jobs.check()
    try:
        listener = socket.create_server((host, port))
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}): choose another --host or --port"
        ) from None
    with listener, connect(scheduler, workers) as client, Runner(jobs, client) as runner:
        server = uvicorn.Server(uvicorn.Config(create_app(jobs, runner, roots), log_level="warning"))
        thread = threading.Thread(target=server.run, args=([listener],), name="http")
        thread.start()
        try:
            yield RunningService(f"http://{host}:{listener.getsockname()[1]}", client.dashboard_link, thread)
        finally:
            server.should_exit = True
            thread.join()
