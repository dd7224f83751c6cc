"""How the Python interface names an option in a message: as the keyword argument that sets it."""

from collections.abc import Iterator
from contextlib import contextmanager

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import spelt


def as_keywords(line: str) -> str:
    """Return a line with the options that it mentions spelt as Python keywords."""
    return spelt(line, _as_keyword)


def _as_keyword(name: str, value: str | None) -> str | None:
    if value is None:
        return None
    is_number = value.removeprefix("-").replace(".", "", 1).isdecimal()
    return f"{name}={value}" if is_number else f'{name}="{value}"'


@contextmanager
def keywords_in_errors() -> Iterator[None]:
    """Make an ``InputError`` that is raised inside spell options as keywords."""
    try:
        yield
    except InputError as error:
        error.args = (as_keywords(str(error)),)
        raise
