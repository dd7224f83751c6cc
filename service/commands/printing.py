"""Lines for the terminal, in which each option is spelt as the flag that sets it."""

import click

from stillscene.filters.core.messages import spelt
from stillscene.service.settings import Settings
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.options import offered
from stillscene.workers.request import Options


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


_FLAGS = {
    name: flag_of(how.flag or name)
    for model in (Options, ClusterOptions, Settings)
    for name, how in offered(model).items()
}
_FLAGS |= {name: flag_of(name) for name in ("filter", "overwrite", "peak")}
_FLAGS["process"] = "--filter"  # as a service's messages call it


def _as_flag(name: str, value: str | None) -> str | None:
    if flag := _FLAGS.get(name.removeprefix("scene.")):
        return flag if value is None else f"{flag} {value}"
    return None if value is None else f"--set {name}={value}"


def as_flags(line: str) -> str:
    """Return a line with the options that it mentions spelt as flags, and a filter's parameters as ``--set``."""
    return spelt(line, _as_flag)


def show(line: str) -> None:
    """Print a line of a command's answer, to standard output."""
    click.echo(as_flags(line))


def say(line: str) -> None:
    """Print a note, a warning or an error, to standard error."""
    click.echo(as_flags(line), err=True)
