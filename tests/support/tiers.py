"""The two tiers of tests: those that stay in one process, and those marked ``processes``.

A test that uses one of ``PROCESS_FIXTURES`` is marked here. Any other that starts a process must say so, or it fails.
"""

import multiprocessing.process
import subprocess
from collections import Counter

import pytest

PROCESS_FIXTURES = {"cluster", "s3_server", "browser"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if PROCESS_FIXTURES & {*item.fixturenames}:
            item.add_marker("processes")
    # The files with the most long tests start first, so that brief ones fill the end and no core waits for another.
    long_tests = Counter(item.path for item in items if _is_long(item))
    items.sort(key=lambda item: (-long_tests[item.path], item.path))


def _is_long(item):
    return any(marker.name in ("processes", "slow") for marker in item.iter_markers())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    def refuse(*_, **__):
        pytest.fail("this test starts a process: mark it `processes`, or test in process")

    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("processes"):
            patch.setattr(multiprocessing.process.BaseProcess, "start", refuse)
            patch.setattr(subprocess.Popen, "__init__", _only_for_libraries(subprocess.Popen.__init__, refuse))
        return (yield)


def _only_for_libraries(start, refuse):
    """Wrap ``Popen.__init__`` to refuse every program but those with which libraries ask the system about itself."""

    def guarded(self, arguments, *rest, **options):
        program = str(arguments if isinstance(arguments, str) else arguments[0]).rpartition("/")[2]
        if program not in ("uname", "ldconfig", "lscpu", "file"):
            refuse()
        start(self, arguments, *rest, **options)

    return guarded
