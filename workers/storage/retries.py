"""When a failure is tried again, and after how long: for one request, and for a whole step such as a plan or a run."""

import random
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import AccessError, ClusterLostError, FaultError, StorageError

Answer = TypeVar("Answer")

RESUMABLE = (StorageError, ClusterLostError, AccessError)  # a run that ends with one of these keeps its work
_CHECK_SECONDS = 0.05


class RequestLimits(NamedTuple):
    """How long one request to storage waits, and how it is repeated."""

    stall_seconds: int = 20  # without a byte, after which the request is given up and made again
    retries: int = 5
    retry_seconds: float = 45  # after which no retry starts
    first_pause: float = 0.1  # seconds; each later pause is twice as long


LIMITS = RequestLimits()  # every backend looks this up for each request, so a test can replace it


def request_tries() -> Iterator[None]:
    """Yield once for each try of a request that ``LIMITS`` allows, with a growing pause between tries."""
    deadline = time.monotonic() + LIMITS.retry_seconds
    yield
    for retry in range(LIMITS.retries):
        if time.monotonic() > deadline:
            return
        time.sleep(LIMITS.first_pause * 2**retry * random.uniform(0.5, 1))
        yield


def none_if_hidden(request: Callable[[], Answer], is_real_refusal: Callable[[], bool], tries: int = 2) -> Answer | None:
    """Return the answer to a request for a file that need not exist, or None if every try is refused.

    Without the right to list, storage refuses a missing file instead of calling it missing. One refusal could also be a
    passing fault, hence the second try. The ``AccessError`` is raised if ``is_real_refusal`` rules out a missing file.
    """
    for _ in range(tries):
        try:
            return request()
        except AccessError:
            if is_real_refusal():
                raise
    return None


@dataclass(frozen=True)
class RetryPolicy:
    """How a whole step is repeated after its requests have used up their own retries.

    A ``StorageError`` is an outage, and is waited out. A server that is restarting can also make sound input look
    truncated, missing or forbidden, so such an error from remote storage is believed only after several tries.
    """

    outage_seconds: float = 60  # how long storage may be down
    input_retries: int = 4  # of remote input that looks bad
    pauses: tuple[float, ...] = (0.5, 1, 2, 4, 8)  # seconds before each retry; the last one repeats

    def call(
        self,
        step: Callable[[], Answer],
        *,
        is_remote: bool = False,
        check: Callable[[], None] = lambda: None,
    ) -> Answer:
        """Return what ``step`` returns, repeating it after failures that may pass. Raise the last error otherwise.

        ``is_remote`` says whether the step reads from a server. ``check`` is called in pauses, and may raise to stop.
        """
        failures = Failures(self)
        while True:
            try:
                return step()
            except FaultError as error:
                if not failures.allow_retry(error, doubts_input=is_remote and error.may_pass):
                    raise
                failures.pause(check)


@dataclass
class Failures:
    """The failures of one step in a row. A caller that sees progress starts a new count."""

    policy: RetryPolicy
    count: int = 0
    _since: float = 0

    def allow_retry(self, error: Exception, *, doubts_input: bool) -> bool:
        """Count a failure, and tell whether the policy retries it. ``doubts_input`` applies to an ``InputError``."""
        if not self.count:
            self._since = time.monotonic()
        self.count += 1
        if isinstance(error, InputError):
            return doubts_input and self.count <= self.policy.input_retries
        return isinstance(error, StorageError) and time.monotonic() - self._since < self.policy.outage_seconds

    def pause(self, check: Callable[[], None]) -> None:
        """Wait until the next try is due, calling ``check`` many times a second."""
        until = time.monotonic() + self.policy.pauses[: self.count][-1]
        check()
        while time.monotonic() < until:
            time.sleep(_CHECK_SECONDS)
            check()
