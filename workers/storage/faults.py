"""The errors of obstore and of the system, as our typed ones. Nothing else reads their text."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from stillscene.workers.errors import AccessError, DiskFullError, FaultError, ReadOnlyDiskError, StorageError


class UnsizedRangeError(StorageError):
    """The server sent a range of bytes without the file's size, which obstore refuses."""


def failure(where: object, reason: object, status: int | None = None, kind: type = StorageError) -> StorageError:
    """Return the error for a request that failed for ``reason``."""
    return kind(f"storage failed at {where}: {reason}", location=where, status=status)


def refusal(where: object, code: str | None, status: int | None) -> AccessError:
    """Return the error for a request that was refused. ``code`` is S3's word for why, such as ExpiredToken."""
    cure = "check the name, and AWS_PROFILE or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
    why = f" ({code})" if code else ""
    return AccessError(f"access to {where} was refused{why}: {cure}", location=where, status=status)


@contextmanager
def storage_errors(where: object) -> Iterator[None]:
    """Translate obstore's and the system's errors into one-line errors whose type says whether a retry can help."""
    try:
        yield
    except (FaultError, FileNotFoundError, FileExistsError):
        raise
    except Exception as error:
        from obstore.exceptions import BaseError

        if not isinstance(error, BaseError | OSError):
            raise
        raise _translated(error, where) from None


def _translated(error: Exception, where: object) -> Exception:
    """Return our error for one of obstore's, which has the server's status and code only in its text."""
    from obstore.exceptions import AlreadyExistsError, PermissionDeniedError, UnauthenticatedError

    if isinstance(error, AlreadyExistsError):
        return FileExistsError(str(where))
    text = str(error)
    reason = text.partition("\n")[0]
    answer = _first_group(r"status code: (\d{3}[\w ]*)", text)
    status = int(answer[:3]) if answer else None
    code = _first_group(r"<Code>(\w+)", text)
    is_disk_full = re.search("No space left|quota exceeded|File too large", reason, re.IGNORECASE)
    if is_disk_full or status == 507 or re.search("QuotaExceeded|StorageFull", code or ""):  # servers' words differ
        message = "the disk is full where the result is being written: free some space, or write elsewhere"
        return DiskFullError(message, location=where, status=status)
    is_refused_listing = re.search("403 Forbidden|ExpiredToken", text)  # obstore gives these no type of their own
    if is_refused_listing or isinstance(error, PermissionDeniedError | UnauthenticatedError):
        return refusal(where, code, status)
    if answer:
        return failure(where, f"it answered {answer} ({code})" if code else f"it answered {answer}", status)
    if re.search("TimedOut|timed out|Timeout,", text):
        return failure(where, "it did not answer in time")
    if "Read-only file system" in reason:
        return failure(where, reason, kind=ReadOnlyDiskError)
    if "CONTENT_RANGE" in reason:
        return failure(where, reason, 206, UnsizedRangeError)
    return failure(where, reason, 301 if re.search(r"(?i)\bredirect", reason) else None)


def _first_group(pattern: str, text: str) -> str | None:
    found = re.search(pattern, text)
    return found[1] if found else None
