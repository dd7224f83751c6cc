"""Which failures the retry policy tries again, and how often."""

from dataclasses import replace

import pytest

from stillscene import InputError
from stillscene.workers.errors import AccessError, DiskFullError, StorageError, UnreadableError
from stillscene.workers.storage.retries import RetryPolicy

POLICY = RetryPolicy(input_retries=2, pauses=(0,))


def failing(error, times):
    """Return a step that raises ``error`` so many times and then answers, and the list of its calls."""
    calls = []

    def step():
        calls.append(error)
        if len(calls) <= times:
            raise error
        return "answer"

    return step, calls


def test_an_outage_is_waited_out():
    assert POLICY.call(failing(StorageError("down"), 9)[0]) == "answer"


@pytest.mark.parametrize(
    ("kind", "is_remote", "tries"),
    [
        (AccessError, True, 3),
        (UnreadableError, True, 3),
        (UnreadableError, False, 1),
        (InputError, True, 1),
        (DiskFullError, True, 1),
    ],
)
def test_only_remote_input_that_looks_bad_is_doubted(kind, is_remote, tries):
    step, calls = failing(kind("bad"), 9)
    with pytest.raises(kind):
        POLICY.call(step, is_remote=is_remote)
    assert len(calls) == tries


def test_an_outage_that_lasts_too_long_is_raised():
    with pytest.raises(StorageError):
        replace(POLICY, outage_seconds=0.01, pauses=(0.02,)).call(failing(StorageError("down"), 2)[0])


def test_a_pause_can_be_stopped():
    step, calls = failing(StorageError("down"), 1)
    with pytest.raises(KeyboardInterrupt):
        replace(POLICY, pauses=(5,)).call(step, check=failing(KeyboardInterrupt(), 1)[0])
    assert len(calls) == 1
