"""Every line that a command prints passes through here, where each option is spelt as the flag that sets it."""

import click

from stillscene.filters.core.messages import spelt
from stillscene.service.settings import Settings
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.options import offered
from stillscene.workers.request import Options


def flag_of(name: str) -> str:
    """Return the flag for an option's name: ``--band-axis`` for ``band_axis``."""
    return "--" + name.replace("_", "-")


_FLAGS = {
    name: flag_of(how.flag or name)
    for model in (Options, ClusterOptions, Settings)
    for name, how in offered(model).items()
}
_FLAGS |= {name: flag_of(name) for name in ("filter", "overwrite", "peak")}
_FLAGS["process"] = "--filter"  # as a service's messages call it


def _as_flag(name: str, value: str | None) -> str | None:
    """Spell one mention. A name that has no flag is a filter's parameter if it has a value, and else plain code."""
    if flag := _FLAGS.get(name.removeprefix("scene.")):
        return flag if value is None else f"{flag} {value}"
    return None if value is None else f"--set {name}={value}"


def as_flags(line: str) -> str:
    """Return a line with the options that it mentions spelt as flags, and a filter's parameters as ``--set``."""
    return spelt(line, _as_flag)


def show(*lines: str) -> None:
    """Print lines of a command's answer, to standard output."""
    for line in lines:
        click.echo(as_flags(line))


def say(*lines: str) -> None:
    """Print notes, warnings or errors, to standard error."""
    for line in lines:
        click.echo(as_flags(line), err=True)


def show_markdown(text: str, *, as_source: bool) -> None:
    """Print Markdown, rendered or as its source. Its backticks mark code, so nothing in it is spelt as a flag."""
    from rich.console import Console
    from rich.markdown import Markdown

    if as_source:
        click.echo(text)
    else:
        Console().print(Markdown(text))
