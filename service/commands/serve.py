"""``stillscene serve``: the job service."""

import click

from stillscene.service.commands.options import cluster_options, option


@click.command()
@option("--store", default="stillscene-store", metavar="PATH_OR_URL", help="Where job records and results are kept.")
@option(
    "--input-root",
    "input_roots",
    multiple=True,
    metavar="PATH_OR_URL",
    help="Scenes must lie under one of these.  [default: the current folder]",
)
@option("--host", default="127.0.0.1")
@option("--port", type=click.IntRange(0, 65535), default=8000)
@cluster_options
def serve(
    store: str, input_roots: tuple[str, ...], host: str, port: int, workers: int | None, scheduler: str | None
) -> None:
    """Take jobs over REST."""
    from stillscene.service.server import running_service

    with running_service(store, input_roots or (".",), host, port, workers, scheduler) as service:
        click.echo(f"listening on {service.url}\ndashboard: {service.dashboard}", err=True)
        service.wait()
