"""Send the requests and the commands that release 0.2.0 recorded to today's code."""

import json

from tests.service.stored.recording import STORED
from tests.support.commands import command
from tests.support.services import Service

REQUESTS = json.loads((STORED / "0.2.0/requests.json").read_text())
COMMANDS = json.loads((STORED / "0.2.0/commands.json").read_text())


def service_at(root, scheduler):
    """Return a service, not yet started, for the store that was restored in ``root``."""
    return Service(root, "--store=store", "--input-root=scenes", "--scheduler", scheduler, "--keep-days=100000")


def replay(service, name, **inputs):
    """Send a recorded request with its key and any further ``inputs``. Return the status and the id that answer."""
    request = REQUESTS[name]
    body = request["body"] | {"inputs": request["body"].get("inputs", {}) | inputs}
    headers = {"Prefer": "respond-async", "Idempotency-Key": request["key"]}
    answer = service.http.post(request["route"], json=body, headers=headers)
    return [answer.status_code, answer.json().get("batchID" if request["route"] == "/batches" else "jobID")]


def rerun(root, scheduler, name, *flags):
    """Run the command that wrote a folder, with any further ``flags``. Return its exit status and its last line."""
    run = command("denoise", *COMMANDS[name], f"folders/{name}/", "--scheduler", scheduler, *flags, cwd=root)
    return [run.returncode, run.stderr.splitlines()[-1]]
