"""Real servers on loopback, for tests and benchmarks."""

import json
import os
import secrets
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.support.programs import program

BIN = Path(sys.executable).parent
# Dummy keys and no metadata service: no client may look for credentials elsewhere.
S3_KEYS = {
    "AWS_ACCESS_KEY_ID": "test-key",
    "AWS_SECRET_ACCESS_KEY": "test-secret-do-not-log",
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}


def free_ports(count):
    """Return ``count`` free loopback ports. They lie below those of outgoing connections, so they stay free."""
    found = set()
    while len(found) < count:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := secrets.randbelow(20_000) + 10_000)):
            found.add(port)
    return list(found)


def wait_for(condition, seconds=60, every=0.05):
    """Poll ``condition`` and return its first true value, or raise ``TimeoutError``. A refused connection is false."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError, ConnectionError):
            if value := condition():
                return value
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {seconds} s")
        time.sleep(every)


def stillscene(*arguments, **options):
    """Run the installed command as a process of its own, and return its ``CompletedProcess``."""
    return subprocess.run(
        [BIN / "stillscene", *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )


class Process:
    """A command that can be killed and started again."""

    def __init__(self, command, log, env=None):
        self.command, self.log, self.env = list(map(str, command)), Path(log), env or {}

    def start(self):
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(
                self.command, stdout=log, stderr=log, env=os.environ | self.env, cwd=self.log.parent
            )
        return self

    def wait_until_ready(self):
        return self

    def kill(self):
        """Kill the process and all its descendants."""
        if self.popen.poll() is None:
            parent = psutil.Process(self.popen.pid)
            for process in [parent, *parent.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.popen.wait()

    def __enter__(self):
        self.start()
        try:
            return self.wait_until_ready()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()


class S3Server(Process):
    """An S3 server, SeaweedFS, that keeps its data in ``folder``. A bucket is made by its first write."""

    def __init__(self, folder, port=None):
        ports = iter(free_ports(8))
        port = port or next(ports)
        keys = {"accessKey": S3_KEYS["AWS_ACCESS_KEY_ID"], "secretKey": S3_KEYS["AWS_SECRET_ACCESS_KEY"]}
        identity = {"name": "test", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
        self.master_port = next(ports)
        flags = [f"-master.port={self.master_port}", f"-master.port.grpc={next(ports)}"]
        flags += [f"-{part}.port{kind}={next(ports)}" for part in ("volume", "filer") for kind in ("", ".grpc")]
        flags += [f"-s3.port={port}", f"-s3.port.grpc={next(ports)}", "-s3.port.iceberg=0"]
        flags += ["-master.telemetry=false", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.peers=none"]
        flags += ["-volume.max=200", "-master.volumeSizeLimitMB=1024", f"-s3.config={folder}/s3.json"]
        super().__init__([program("weed"), "server", "-s3", f"-dir={folder}", *flags], folder / "weed.log")
        self.variables = S3_KEYS | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}

    def wait_until_ready(self):
        from obstore.exceptions import BaseError
        from obstore.store import S3Store

        config = {key.lower(): value for key, value in self.variables.items() if "METADATA" not in key}
        store = S3Store("scenes", config=config, client_options={"allow_http": True}, retry_config={"max_retries": 0})

        def takes_a_write():
            with suppress(BaseError, FileNotFoundError):
                return store.put("ready", bytes(10_000))

        wait_for(takes_a_write, every=0.2)
        # This release lets the first write pass, and then holds the others until 15 s after its start.
        with httpx.Client(base_url=f"http://127.0.0.1:{self.master_port}", trust_env=False, timeout=60) as master:
            wait_for(lambda: master.get("/dir/assign?collection=scenes").is_success, every=0.2)
        return self


class Service(Process):
    """``stillscene serve`` on a free port, with an HTTP client for it."""

    def __init__(self, folder, *options, env=None):
        (port,) = free_ports(1)
        super().__init__([BIN / "stillscene", "serve", "--port", port, *options], folder / f"service-{port}.log", env)
        self.url, self.probe = f"http://127.0.0.1:{port}", "readyz"
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def until(self, probe):
        """Count the service as ready once the route ``probe`` answers, in place of ``readyz``, and return it."""
        self.probe = probe
        return self

    def wait_until_ready(self):
        wait_for(lambda: self.popen.poll() is not None or self.http.get(f"/{self.probe}").is_success)
        assert self.popen.poll() is None, self.log.read_text()
        return self

    def submit(self, scene, process="nl-bayes", headers=None, **inputs):
        """Submit an asynchronous job, and return the HTTP response."""
        body = {"inputs": {"scene": {"href": str(scene)}, **inputs}}
        return self.http.post(
            f"/processes/{process}/execution", json=body, headers={"Prefer": "respond-async"} | (headers or {})
        )

    def finished(self, job_id, seconds=120):
        """Wait for a job to end, and return its status document."""

        def ended():
            status = self.http.get(f"/jobs/{job_id}").json()
            return status.get("status") in ("successful", "failed", "dismissed") and status

        return wait_for(ended, seconds)

    def results(self, scene, process="nl-bayes", **inputs):
        """Run a job to success, and return its results document."""
        job = self.finished(self.submit(scene, process, **inputs).raise_for_status().json()["jobID"])
        assert job["status"] == "successful", job
        return self.http.get(f"/jobs/{job['jobID']}/results").json()
