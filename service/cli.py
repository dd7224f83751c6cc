"""The ``stillscene`` command. Its exit status is 2 for bad usage or input, and 1 for a failed run."""

import atexit
import gc
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from stillscene.filters.core.errors import InputError
from stillscene.service.commands.compile import compile_kernels
from stillscene.service.commands.demo import demo
from stillscene.service.commands.denoise import denoise
from stillscene.service.commands.filters import filters
from stillscene.service.commands.inspect import compare, inspect
from stillscene.service.commands.printing import say
from stillscene.service.commands.remote import batches, jobs
from stillscene.service.commands.serve import serve
from stillscene.service.commands.submit import submit
from stillscene.workers.errors import one_line


@click.group(
    commands=[denoise, inspect, compare, serve, submit, jobs, batches, filters, compile_kernels, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="stillscene")
def stillscene() -> None:
    """Denoise whole optical and radar scenes. Most options are also variables: --chunk is STILLSCENE_CHUNK."""


def main() -> NoReturn:
    """Run the command in ``sys.argv``, and exit with its status."""
    # The libraries make a million lasting objects. Searching them for garbage, as they load and again at exit, would
    # take a quarter of a small job's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # SIGTERM then cleans up, as Ctrl-C does
    sys.exit(exit_status())


def exit_status(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in ``sys.argv``, and return its exit status. A failure prints one line."""
    try:
        return stillscene.main(arguments, standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        say(error.format_message())
        return 2
    except click.UsageError as error:
        return _failed(f"{error.format_message()} See --help.", 2)
    except InputError as error:
        return _failed(one_line(error), 2)
    except (click.Abort, KeyboardInterrupt):
        return _failed("interrupted; the same command takes up what was done", 130)
    except Exception as error:
        return _failed(one_line(error), 1)


def _failed(message: str, status: int) -> int:
    say(f"stillscene: {message}")
    return status
