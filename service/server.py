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
    """A service that listens at ``url``, and the thread that answers its requests."""

    url: str
    parts: Service
    thread: threading.Thread

    def wait(self) -> None:
        """Wait until the process is interrupted or the HTTP server stops."""
        with suppress(KeyboardInterrupt):
            while self.thread.is_alive():
                self.thread.join(1)


@contextmanager
def running_service(settings: Settings, options: ClusterOptions) -> Iterator[RunningService]:
    """Run the service in background threads, and listen for HTTP requests.

    On leaving, it stops taking jobs, returns its running jobs to the queue, and answers the requests under way.
    """
    with _listening_socket(settings) as listener, started_service(settings, options) as service:
        config = uvicorn.Config(
            create_app(service), log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=10
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        try:
            host = f"[{settings.host}]" if listener.family == socket.AF_INET6 else settings.host
            yield RunningService(f"http://{host}:{listener.getsockname()[1]}", service, thread)
        finally:
            service.runner.drain()  # first, so that probes are told that this replica is stopping
            server.should_exit = True
            thread.join(15)


@contextmanager
def started_service(settings: Settings, options: ClusterOptions) -> Iterator[Service]:
    """Open the store, connect to the cluster and run jobs, without listening for requests."""
    jobs, gate, signer = JobStore(settings.store), Gate(settings), Signer(settings)
    try:
        jobs.health.check()
        signer.prepare()
    except DiskFullError:
        log("the store is full: dismiss jobs, or free some space", is_problem=True)
    with Connection(options) as cluster:
        admission = Admission(jobs, cluster, settings)
        runner = Runner(admission, signer)
        runner.start()
        try:
            yield Service(settings, jobs, cluster, admission, runner, gate, signer)
        finally:
            runner.drain()


def _listening_socket(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(
            f"cannot listen on {settings.host}:{settings.port} ({error.strerror}): choose another "
            f"{option('host')} or {option('port')}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
