"""The ways a run fails, besides ``InputError``."""

from stillscene.filters.core.errors import InputError


class StorageError(OSError):
    """A storage request failed, but may succeed later."""


class DiskFullError(OSError):
    """The disk or quota is full, so trying again would not help."""


class ClusterLostError(OSError):
    """The connection to the scheduler is closed."""


def one_line(error: BaseException) -> str:
    """Return an error's message on one line, prefixed by its type unless it is an input or OS error."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError | OSError) and text:
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
