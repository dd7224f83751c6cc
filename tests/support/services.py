"""The whole service inside the test's process. It takes the flags of ``stillscene serve``."""

import logging
import os
import secrets
import time
from contextlib import ExitStack, chdir, contextmanager
from unittest.mock import patch

import httpx
from starlette.testclient import TestClient

from stillscene.service.api.app import create_app
from stillscene.service.commands.serve import serve
from stillscene.service.server import running_service, started_service
from stillscene.service.settings import Delays, Settings
from stillscene.service.telemetry import JsonFormatter
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.options import checked, offered
from tests.support.processes import wait_for

BRISK = Delays(poll=0.1, callback_pause=0.05)


class Clock:
    """The system's clock, which a test can put forward. Give it to a service as ``clock``."""

    ahead = 0

    def __call__(self):
        return time.time() + self.ahead


class Service:
    """A service with no socket: ``http`` calls its application directly, and no other client may follow its links.

    Relative paths among the ``flags`` start at ``folder``. ``env`` holds variables that stand for flags, and
    ``settings`` are fields of ``Settings``. Once it has started, ``parts`` has its store, its runner and the rest.
    """

    def __init__(self, folder, *flags, env=None, **settings):
        settings = {"delays": BRISK} | settings
        with chdir(folder), patch.dict(os.environ, env or {}):
            given = serve.make_context("serve", ["--port=0", *map(str, flags)]).params
            self.cluster = checked(ClusterOptions, {name: given.pop(name) for name in offered(ClusterOptions)})
            self.settings = checked(Settings, given | settings)
            if self.settings.is_open and not self.settings.input_roots:
                self.settings = checked(Settings, given | settings | {"input_roots": ["."]})
        self.log, self.probe = folder / f"service-{secrets.token_hex(4)}.log", "readyz"

    def until(self, probe):
        """Choose the route that must answer before the service counts as started."""
        self.probe = probe
        return self

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(_logging_to(self.log))
            self._start(stack)
            wait_for(lambda: self.http.get(f"/{self.probe}").is_success, every=0.01)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _start(self, stack):
        self.url, self.parts = "http://127.0.0.1", stack.enter_context(started_service(self.settings, self.cluster))
        app, caller = create_app(self.parts), ("127.0.0.1", 50_000)
        self.http = stack.enter_context(
            TestClient(app, self.url, raise_server_exceptions=False, follow_redirects=False, client=caller)
        )

    def submit(self, scene, process="nl-bayes", headers=None, **inputs):
        """Submit a job without waiting for it, and return the response."""
        body = {"inputs": {"scene": {"href": str(scene)}, **inputs}}
        return self.http.post(
            f"/processes/{process}/execution", json=body, headers={"Prefer": "respond-async"} | (headers or {})
        )

    def finished(self, job_id, seconds=120):
        """Wait for a job to end, and return its status document."""

        def ended():
            status = self.http.get(f"/jobs/{job_id}").json()
            return status.get("status") in ("successful", "failed", "dismissed") and status

        return wait_for(ended, seconds, every=0.02)

    def results(self, scene, process="nl-bayes", **inputs):
        """Run a job that must succeed, and return its results document."""
        job = self.finished(self.submit(scene, process, **inputs).raise_for_status().json()["jobID"])
        assert job["status"] == "successful", job
        return self.http.get(f"/jobs/{job['jobID']}/results").json()


class ListeningService(Service):
    """A service that listens on loopback from a thread, for a client that needs its ``url``.

    GDAL cannot be that client: it holds the GIL while it opens a URL, so the thread would never answer.
    """

    def _start(self, stack):
        running = stack.enter_context(running_service(self.settings, self.cluster))
        self.url, self.parts = running.url, running.parts
        self.http = stack.enter_context(httpx.Client(base_url=self.url, timeout=60, trust_env=False))


@contextmanager
def _logging_to(file):
    """Write the lines of every service in this process to ``file``."""
    logger, handler = logging.getLogger("stillscene.service"), logging.FileHandler(file)
    handler.setFormatter(JsonFormatter())
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        handler.close()
