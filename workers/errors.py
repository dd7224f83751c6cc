"""The ways a run fails, besides ``InputError``."""

import re

from stillscene.filters.core.errors import InputError

_QUERY = re.compile(r"""(https?://[^\s?#"']+)[?#][^\s"'\x1f]*?(?=[:,;)]?(?:[\s"'\x1f]|\\u001f|$))""")


class StorageError(OSError):
    """A storage request failed, but may succeed later."""


class AccessError(InputError):
    """Storage refused a request. Credentials and links can be renewed, so finished work is kept."""


class UnreadableError(InputError):
    """A file is absent, cut short or corrupt. A server that is restarting can make a sound one look so."""


class DiskFullError(OSError):
    """The disk or quota is full, so trying again would not help."""


class ClusterLostError(OSError):
    """The connection to the scheduler is closed."""


def without_queries(text: str) -> str:
    """Cuts the query from each URL in a text that is to be shown or logged, because it can hold a signature."""
    return _QUERY.sub(r"\1", text)


def one_line(error: BaseException) -> str:
    """Return an error's message on one line, prefixed by its type unless it is an input or OS error."""
    text = " ".join(without_queries(str(error)).split())
    if isinstance(error, InputError | OSError) and text:
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
