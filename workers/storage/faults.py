"""What all requests to storage share: how long they wait, how they are retried, and how their errors are named."""

import random
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

from obstore.exceptions import AlreadyExistsError, BaseError, PermissionDeniedError, UnauthenticatedError

from stillscene.workers.errors import AccessError, DiskFullError, StorageError

Answer = TypeVar("Answer")

STALL_SECONDS = 20  # without a byte, after which a request is given up and made again
RETRIES, RETRY_SECONDS = 5, 45  # a request is made again at most so often, and for so long
_FULL = "the disk is full where the result is being written: free some space, or write elsewhere"


def pauses() -> Iterator[None]:
    """Yields once for each try, and waits longer and longer between them."""
    deadline = time.monotonic() + RETRY_SECONDS
    yield
    for retry in range(RETRIES):
        if time.monotonic() > deadline:
            return
        time.sleep(0.1 * 2**retry * random.uniform(0.5, 1))
        yield


def interruptibly(request: Callable[[], Answer]) -> Answer:
    """Signals reach only the main thread, and only while it runs Python. So another thread waits in its place."""
    if threading.current_thread() is not threading.main_thread():
        return request()
    answer: Future[Answer] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result()


def refusal(where: object, error: Exception) -> AccessError:
    code = re.search(r"<Code>(\w+)", str(error))
    return AccessError(
        f"access to {where} was refused{f' ({code[1]})' if code else ''}: check the name, and AWS_PROFILE or "
        "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
    )


@contextmanager
def storage_errors(where: object) -> Iterator[None]:
    """Translate obstore's and the system's errors into one-line errors whose type says whether a retry can help."""
    try:
        yield
    except AlreadyExistsError:
        raise FileExistsError(str(where)) from None
    except (PermissionDeniedError, UnauthenticatedError) as error:
        raise (DiskFullError(_FULL) if _is_full(error) else refusal(where, error)) from None
    except (BaseError, OSError) as error:
        reason = (str(error).splitlines() or [""])[0]
        if re.search("No space left|quota exceeded|File too large", reason, re.IGNORECASE) or _is_full(error):
            raise DiskFullError(_FULL) from None
        if isinstance(error, FileNotFoundError | FileExistsError | StorageError | DiskFullError):
            raise
        if re.search(r"403 Forbidden|ExpiredToken", str(error)):  # obstore does not type these in a listing
            raise refusal(where, error) from None
        raise StorageError(f"storage failed at {where}: {_in_brief(str(error)) or reason}") from None


def _is_full(error: Exception) -> bool:
    """Whether an S3 server says so. Each has its own words."""
    return bool(re.search(r"status code: 507|<Code>\w*(QuotaExceeded|StorageFull)", str(error)))


def _in_brief(message: str) -> str | None:
    if status := re.search(r"status code: (\d{3}[\w ]*)", message):
        code = re.search(r"<Code>(\w+)", message)
        return f"it answered {status[1]}" + (f" ({code[1]})" if code else "")
    return "it did not answer in time" if re.search("TimedOut|timed out|Timeout,", message) else None
