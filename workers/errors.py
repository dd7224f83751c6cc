"""The ways a run fails, besides ``InputError``."""

from stillscene.filters.core.errors import InputError


class StorageError(OSError):
    """Storage did not do as asked, but may do so later."""


class DiskFullError(OSError):
    """Trying again would not help."""


class ClusterLostError(OSError):
    """The connection to the scheduler is closed."""


def one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, InputError | OSError) and text:
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
