"""``stillscene serve``: the job service."""

from typing import Any

import click

from stillscene.filters.core.errors import InputError
from stillscene.service.commands.options import cluster_options, option

_POSITIVE = click.FloatRange(0, min_open=True)


@click.command()
@option("--store", default="stillscene-store", metavar="PATH_OR_URL", help="Where job records and results are kept.")
@option(
    "--input-root",
    "input_roots",
    multiple=True,
    metavar="PATH_OR_URL",
    help="Scenes must lie under one of these.  [default: the current folder, without tokens]",
)
@option(
    "--output-root",
    "output_roots",
    multiple=True,
    metavar="PATH_OR_URL",
    help="A job may ask for its output under one of these.",
)
@option(
    "--callback-host",
    "callback_hosts",
    multiple=True,
    metavar="HOST[:PORT]",
    help="A job's callbacks may go to these hosts only.",
)
@option(
    "--token",
    "tokens",
    multiple=True,
    metavar="NAME=SECRET",
    help="A user, who sees only their own jobs. Prefer the variable, which `ps` does not show.",
)
@option("--admin-token", metavar="SECRET", help="The token of an administrator, who sees all jobs.")
@option(
    "--token-file",
    "token_files",
    multiple=True,
    metavar="PATH",
    help="A file of NAME=SECRET lines, or a folder of such files. Changes count at once; `admin` is the administrator.",
)
@option("--oidc-issuer", metavar="URL", help="Accept the bearer tokens of this OpenID Connect issuer.")
@option("--oidc-audience", metavar="NAME", help="The audience that those tokens must have.")
@option("--oidc-name-claim", default="sub", metavar="CLAIM", help="The claim that names a job's owner.")
@option("--oidc-admin-role", metavar="ROLE", help="Whoever has this role or group is an administrator.")
@option("--link-hours", type=_POSITIVE, default=24, help="The longest that a signed result link lasts.")
@option("--public-url", metavar="URL", help="Where users reach the service, if its proxy does not say.")
@option("--host", default="127.0.0.1", help="The address to listen on. Any but loopback needs tokens.")
@option("--port", type=click.IntRange(0, 65535), default=8000)
@option("--dashboard-url", metavar="URL", help="Where users reach the Dask dashboard.")
@option(
    "--keep-days",
    type=_POSITIVE,
    default=30,
    help="Days until a finished job and its results in the store are deleted.",
)
@option(
    "--lease-seconds",
    type=click.FloatRange(1),
    default=12,
    help="Seconds until the jobs of an unresponsive replica are taken over.",
)
@option("--max-upload-mib", type=click.IntRange(0), default=20_480, help="The largest file that may be uploaded.")
@option("--max-megapixels", type=_POSITIVE, default=20_000, help="The largest scene, counting all its bands.")
@option("--max-cost", type=_POSITIVE, default=30, help="The most projected CPU seconds a megapixel for a job.")
@option("--max-queue", type=click.IntRange(1), default=1000, help="The most jobs queued or running at once.")
@option(
    "--max-owner-queue",
    type=click.IntRange(1),
    help="The most of those for one owner.  [default: half of the room that the others leave]",
)
@option("--max-owner-scenes", type=click.IntRange(1), default=20_000, help="The most scenes waiting in one's batches.")
@cluster_options
def serve(
    store: str,
    input_roots: tuple[str, ...],
    output_roots: tuple[str, ...],
    tokens: tuple[str, ...],
    admin_token: str | None,
    cluster: Any,
    **rest: Any,
) -> None:
    """Take jobs over REST and from a web page."""
    from stillscene.service.server import running_service
    from stillscene.service.settings import ADMIN, Settings
    from stillscene.service.telemetry import log, log_as_json
    from stillscene.workers.storage.location import Location

    pairs = [token.partition("=")[::2] for token in tokens] + [(ADMIN, admin_token)] * bool(admin_token)
    if len(dict(pairs)) < len(pairs):
        raise InputError("two tokens have the same name: give each its own")
    settings = Settings(
        store=Location.parse(store),
        input_roots=tuple(
            map(Location.parse, input_roots or (() if pairs or rest["token_files"] or rest["oidc_issuer"] else (".",)))
        ),
        output_roots=tuple(map(Location.parse, output_roots)),
        tokens={name: secret or "" for name, secret in pairs},
        **rest,
    )
    log_as_json()
    with running_service(settings, cluster) as service:
        log(f"listening on {service.url}")
        if service.dashboard:
            log(f"dashboard: {service.dashboard}")
        service.wait()
        log("draining")
    log("stopped")
