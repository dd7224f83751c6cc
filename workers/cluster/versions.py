"""Keeping a cluster to one version of Stillscene, because chunks filtered by two versions could show a seam."""

import logging
from functools import cache
from importlib.metadata import version
from typing import Any

from stillscene.filters.core.errors import InputError


@cache
def software() -> str:
    """Return the installed name and version, as plans and work folders record it."""
    return f"stillscene {version('stillscene')}"


def admit_only_this_version(client: Any) -> None:
    """Raise ``InputError`` if the scheduler has another version, and close any worker that has, now or on joining."""
    from distributed import WorkerPlugin

    def installed() -> str:  # local, so that it travels by value to a process that may not have this module
        from importlib.metadata import distributions

        return f"stillscene {next((each.version for each in distributions(name='stillscene')), 'not at all')}"

    class VersionCheck(WorkerPlugin):
        name, idempotent = "stillscene-version", True

        async def setup(self, worker: Any) -> None:
            if installed() != expected:
                message = f"refused: this worker has {installed()}, and the cluster {expected}; install that here"
                logging.getLogger("distributed.worker").critical(message)
                worker.log_event("stillscene", message)
                worker.loop.add_callback(worker.close, reason=message)

    if (expected := client.run_on_scheduler(installed)) != software():
        raise InputError(
            f"the Dask scheduler has {expected}, and this is {software()}: install the same version on both"
        )
    client.register_plugin(VersionCheck())
