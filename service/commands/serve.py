"""``stillscene serve``: the job service."""

from typing import Any

import click

from stillscene.service.commands.options import cluster_options, flags_for
from stillscene.service.settings import Settings
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.options import checked
from stillscene.workers.storage.location import Location


@click.command()
@flags_for(Settings)
@cluster_options
def serve(cluster: ClusterOptions, **given: Any) -> None:
    """Take jobs over REST and from a web page."""
    from stillscene.service.server import running_service
    from stillscene.service.telemetry import log, log_as_json

    settings = checked(Settings, given)
    if settings.is_open and not settings.input_roots:
        settings = settings.model_copy(update={"input_roots": (Location.parse("."),)})
    log_as_json()
    with running_service(settings, cluster) as service:
        log(f"listening on {service.url}")
        if dashboard := service.parts.cluster.dashboard:
            log(f"dashboard: {dashboard}")
        service.wait()
        log("draining")
    log("stopped")
