"""The service as a whole: a store, a cluster, a runner and the routes."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import uvicorn

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import option
from stillscene.service.api.app import create_app
from stillscene.service.api.context import Service
from stillscene.service.guards.access import Gate
from stillscene.service.guards.signing import Signer
from stillscene.service.jobs.admission import Admission
from stillscene.service.jobs.runner import Runner
from stillscene.service.jobs.store import JobStore
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log
from stillscene.workers.cluster.connection import ClusterOptions, Connection
from stillscene.workers.errors import DiskFullError


@dataclass(frozen=True)
class RunningService:
    url: str
    dashboard: str | None
    thread: threading.Thread

    def wait(self) -> None:
        """Wait until the process is interrupted or the HTTP server stops."""
        with suppress(KeyboardInterrupt):
            while self.thread.is_alive():
                self.thread.join(1)


@contextmanager
def running_service(settings: Settings, options: ClusterOptions) -> Iterator[RunningService]:
    """Run the service in background threads.

    On leaving, it stops taking jobs, returns its running jobs to the queue, and answers the requests under way.
    """
    jobs, is_v6 = JobStore(settings.store), ":" in settings.host
    gate, signer = Gate(settings), Signer(settings)
    try:
        jobs.health.check()
        signer.prepare()
    except DiskFullError:
        log("the store is full: dismiss jobs, or free some space", is_problem=True)
    try:
        listener = socket.create_server(
            (settings.host, settings.port), family=socket.AF_INET6 if is_v6 else socket.AF_INET, backlog=1024
        )
    except OSError as error:
        raise InputError(
            f"cannot listen on {settings.host}:{settings.port} ({error.strerror}): choose another "
            f"{option('host')} or {option('port')}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with listener, Connection(options) as cluster:
        runner = Runner(admission := Admission(jobs, cluster, settings), signer)
        app = create_app(Service(settings, jobs, cluster, admission, runner, gate, signer))
        server = uvicorn.Server(
            uvicorn.Config(app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=10)
        )
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        runner.start()
        thread.start()
        try:
            host = f"[{settings.host}]" if is_v6 else settings.host
            yield RunningService(f"http://{host}:{listener.getsockname()[1]}", cluster.dashboard, thread)
        finally:
            runner.drain()
            server.should_exit = True
            thread.join(15)
