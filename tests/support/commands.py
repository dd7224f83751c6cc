"""The ``stillscene`` command, run in the test's own process."""

import io
import os
from contextlib import chdir, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

from stillscene.service.cli import exit_status


def command(*arguments, cwd=".", env=None):
    """Run the command, and return its ``returncode``, ``stdout`` and ``stderr``. ``env`` adds variables."""
    words, stdout, stderr = list(map(str, arguments)), io.StringIO(), io.StringIO()
    with chdir(cwd), patch.dict(os.environ, env or {}), redirect_stdout(stdout), redirect_stderr(stderr):
        status = exit_status(words)
    return CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())
