"""Options that several subcommands share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from stillscene.filters.core.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def option(flag: str, *names: str, **settings: Any) -> Decorator:
    variable = "STILLSCENE_" + flag.removeprefix("--").upper().replace("-", "_")
    return click.option(flag, *names, envvar=variable, show_default=True, **settings)


def combined(*decorators: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _parameters(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    parameters: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or not key:
            raise InputError(f"--set {pair} has no value: write it as KEY=VALUE")
        if parameters.setdefault(key, value) != value:
            raise InputError(f"--set gives {key} two values: keep one")
    return parameters


def _nodata(_context: click.Context, _option: click.Parameter, text: str | None) -> float | str | None:
    try:
        return text and ("none" if text.lower() == "none" else float(text))
    except ValueError:
        raise InputError(f"--nodata {text} is no number: give a number, nan or none") from None


request_options = combined(
    option("--filter", default="auto", metavar="NAME", help="See `stillscene filters`; `auto` chooses from the scene."),
    option(
        "--set",
        "parameters",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_parameters,
        help="A parameter of the filter.",
    ),
    option(
        "--chunk",
        type=click.IntRange(16, 16384),
        metavar="PIXELS",
        help="The side of a chunk, rounded up to the halo and to whole tiles. It never changes the result.",
    ),
    option(
        "--dtype",
        type=click.Choice(["same", "float32"]),
        default="same",
        help="`same` rounds and clips to the input's type.",
    ),
    option(
        "--nodata",
        metavar="V|none",
        callback=_nodata,
        help="The value of missing pixels, in place of what the scene declares or its border suggests.",
    ),
    option(
        "--variable", metavar="NAME", help="The arrays, with commas, or the subdataset or the product's grid to take."
    ),
    option("--bands", metavar="1,2,...", help="Only these bands, by number or name."),
    option(
        "--meaning",
        multiple=True,
        metavar="BAND=WORD,...",
        callback=lambda _context, _option, entries: ",".join(entries) or None,
        help="What bands are, in place of what `inspect` shows: `4=flags`, `VV=amplitude`, `1-2=db/100`, `3=copy`.",
    ),
    option("--band-axis", metavar="AXIS", help="The axis of an array that holds its bands: its name, or 0, 1 or 2."),
    option("--window", metavar="COLUMN,ROW,WIDTH,HEIGHT", help="Only this part of the scene."),
    option(
        "--calibrate",
        type=click.Choice(["sigma0", "beta0", "gamma0"], case_sensitive=False),
        help="Calibrate a Sentinel-1 product. The result is float32 intensity, unless --output-domain says otherwise.",
    ),
    option("--subtract-noise", is_flag=True, help="Subtract a Sentinel-1 product's thermal noise, after filtering."),
    option(
        "--output-domain",
        type=click.Choice(["intensity", "amplitude", "db"], case_sensitive=False),
        help="Give radar bands in this domain, as float32.",
    ),
)
output_options = combined(
    option("--zarr-version", type=click.IntRange(2, 3), default=2, help="3 is sharded; GDAL 3.10 reads only 2."),
    option("--overviews", is_flag=True, help="Give a Zarr result overview levels; a GeoTIFF always has them."),
)
service_options = combined(
    option("--url", default="http://127.0.0.1:8000", help="The service."),
    click.option("--token", envvar="STILLSCENE_API_TOKEN", metavar="SECRET", help="Or STILLSCENE_API_TOKEN."),
)


def cluster_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gives the command one argument, ``cluster``."""

    @option(
        "--workers", type=click.IntRange(0, 10_000), metavar="N", help="Start this many workers.  [default: one a core]"
    )
    @option(
        "--max-workers",
        type=click.IntRange(1, 10_000),
        metavar="N",
        help="Add workers up to this many while there is work.",
    )
    @option(
        "--batch-system", type=click.Choice(["slurm", "pbs"]), help="Start the workers there, through dask-jobqueue."
    )
    @option("--scheduler", metavar="ADDRESS", help="Use a running Dask cluster instead.")
    @wraps(command)
    def with_cluster(**given: Any) -> Any:
        from stillscene.workers.cluster.launching import ClusterOptions

        cluster = ClusterOptions(
            **{name: given.pop(name) for name in ("workers", "max_workers", "batch_system", "scheduler")}
        )
        return command(cluster=cluster, **given)

    return with_cluster
