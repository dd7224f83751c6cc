"""Flags made from the models that declare the options, and the few flags that several subcommands share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from stillscene.filters.core.errors import InputError
from stillscene.service.client import ServiceClient
from stillscene.service.commands.printing import as_flags, flag_of
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.options import Offered, checked, offered
from stillscene.workers.request import OutputOptions, ProcessingOptions, SceneOptions

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FOLDER = click.Path(file_okay=False, path_type=Path)


def option(flag: str, *names: str, **settings: Any) -> Decorator:
    """Declare a flag that can also be set by a variable: ``--chunk`` by ``STILLSCENE_CHUNK``."""
    variable = "STILLSCENE_" + flag.partition("/")[0].removeprefix("--").upper().replace("-", "_")
    return click.option(flag, *names, envvar=variable, show_default=True, **settings)


def combined(*decorators: Decorator) -> Decorator:
    """Join decorators into one, which lists their flags in the order given."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def flags_for(model: type[BaseModel]) -> Decorator:
    """Give a command a flag for each option of ``model``. It receives their values under the fields' names."""
    return combined(*(_flag(name, model.model_fields[name], how) for name, how in offered(model).items()))


def _flag(name: str, field: FieldInfo, how: Offered) -> Decorator:
    """Declare the flag of one option. A switch that is on by default also gets ``--no-NAME``."""
    flag, kind = flag_of(how.flag or name), _value_type(field)
    settings: dict[str, Any] = {"help": as_flags(" ".join(str(field.description).split()))}
    if field.default not in (None, ()):
        settings["default"] = field.default
    if kind is not click.BOOL:
        return option(flag, name, type=kind, metavar=how.metavar, multiple=how.repeats, **settings)
    return option(f"{flag}/--no-{flag[2:]}" if field.default else flag, name, is_flag=True, **settings)


def _value_type(field: FieldInfo) -> click.ParamType:
    """Return click's type for a field. A type that click lacks is passed on as text, for the model to read."""
    kind: Any = field.annotation
    if len(alternatives := get_args(kind)) == 2 and alternatives[1] is type(None):
        kind = alternatives[0]
    if get_origin(kind) is Literal:
        return click.Choice(get_args(kind), case_sensitive=False)
    if kind not in (int, float):
        return click.BOOL if kind is bool else click.STRING
    bounds = {key: getattr(each, key) for each in field.metadata for key in ("ge", "gt", "le") if hasattr(each, key)}
    if not bounds:
        return click.INT if kind is int else click.FLOAT
    numbers = click.IntRange if kind is int else click.FloatRange
    return numbers(bounds.get("ge", bounds.get("gt")), bounds.get("le"), min_open="gt" in bounds)


def _parsed(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    """Return the ``KEY=VALUE`` pairs of ``--set`` as a dictionary."""
    parameters: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or not key:
            raise InputError(f"--set {pair} has no value: write it as KEY=VALUE")
        if parameters.setdefault(key, value) != value:
            raise InputError(f"--set gives {key} two values: keep one")
    return parameters


request_options = combined(
    option("--filter", default="auto", metavar="NAME", help="See `stillscene filters`; `auto` chooses from the scene."),
    option("--set", "parameters", multiple=True, metavar="KEY=VALUE", callback=_parsed, help="A filter's parameter."),
    flags_for(SceneOptions),
    flags_for(ProcessingOptions),
)
output_options = flags_for(OutputOptions)


def service_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the flags that choose a service. It receives them as one argument, ``client``."""

    @option("--url", default="http://127.0.0.1:8000", help="The address of the service.")
    @click.option("--token", envvar="STILLSCENE_API_TOKEN", metavar="SECRET", help="Also STILLSCENE_API_TOKEN.")
    @wraps(command)
    def with_client(url: str, token: str | None, **given: Any) -> Any:
        return command(client=ServiceClient(url, token), **given)

    return with_client


def cluster_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the flags that choose a cluster. It receives them as one argument, ``cluster``."""

    @flags_for(ClusterOptions)
    @wraps(command)
    def with_cluster(**given: Any) -> Any:
        cluster = checked(ClusterOptions, {name: given.pop(name) for name in offered(ClusterOptions)})
        return command(cluster=cluster, **given)

    return with_cluster
