"""How a run can fail, besides a plain ``InputError``. Code decides by their types and fields, never by text."""

import re
from errno import EROFS
from typing import TypeVar

from stillscene.filters.core.errors import InputError

Error = TypeVar("Error", bound=BaseException)

_QUERY = re.compile(r"""(https?://[^\s?#"']+)[?#][^\s"'\x1f]*?(?=[:,;)]?(?:[\s"'\x1f]|\\u001f|$))""")


class FaultError(Exception):
    """A failure of storage or of the cluster. Its fields survive pickling, and so the way back from a Dask worker."""

    location: str | None = None  # the address that failed, without its query
    status: int | None = None  # the HTTP status that storage answered
    may_pass = True  # whether the same request could succeed later

    def __init__(self, *message: object, location: object = None, status: int | None = None) -> None:
        super().__init__(*message)
        self.location = None if location is None else str(location)
        self.status = status


class StorageError(FaultError, OSError):
    """A request to storage failed, but may succeed later."""


class ReadOnlyDiskError(StorageError):
    """The disk is mounted read-only. ``errno`` says so, as it does in the system's own error."""

    errno = EROFS


class AccessError(FaultError, InputError):
    """Storage refused a request. Credentials and links can be renewed, so finished work is kept."""


class UnreadableError(FaultError, InputError):
    """A file is absent, truncated or corrupt. A server that is restarting can make a sound one look so."""


class DiskFullError(FaultError, OSError):
    """The disk or quota is full, so trying again would not help."""

    may_pass = False


class ClusterLostError(FaultError, OSError):
    """The connection to the Dask scheduler is closed."""


def copy_of(error: Error, message: str | None = None) -> Error:
    """Return a copy of an error with its fields, but without its cause and traceback. ``message`` replaces its own."""
    copy = type(error)(*(error.args if message is None else [message]))
    vars(copy).update(vars(error))
    return copy


def without_queries(text: str) -> str:
    """Return a text for a user or a log, with the query cut from each URL, because it can hold a signature."""
    return _QUERY.sub(r"\1", text)


def one_line(error: BaseException) -> str:
    """Return an error's message on one line, prefixed by its type unless it is an input or OS error."""
    text = " ".join(without_queries(str(error)).split())
    if isinstance(error, InputError | OSError) and text:
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
