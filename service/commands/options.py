"""Options that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from stillscene.filters.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def option(flag: str, *names: str, **settings: Any) -> Decorator:
    variable = "STILLSCENE_" + flag.removeprefix("--").upper().replace("-", "_")
    return click.option(flag, *names, envvar=variable, show_default=True, **settings)


def together(*decorators: Decorator) -> Decorator:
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


request_options = together(
    option("--filter", default="nl-bayes", metavar="NAME", help="See `stillscene filters`."),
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
        help="The side of a chunk, rounded up to whole tiles. It never changes the result.",
    ),
    option(
        "--dtype",
        type=click.Choice(["same", "float32"]),
        default="same",
        help="`same` rounds and clips to the input's type.",
    ),
    option(
        "--nodata", type=float, metavar="V", help="The value of missing pixels, in place of what the scene declares."
    ),
)
cluster_options = together(
    option(
        "--workers",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Start this many local workers.  [default: one a core]",
    ),
    option("--scheduler", metavar="ADDRESS", help="Use a running Dask cluster instead."),
)
