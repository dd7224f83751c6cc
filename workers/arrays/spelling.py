"""How the Python interface names an option in a message: as the keyword argument that sets it."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import spelt

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def as_keywords(line: str) -> str:
    """Return a line with the options that it mentions spelt as Python keywords."""
    return spelt(line, _as_keyword)


def _as_keyword(name: str, value: str | None) -> str | None:
    if value is None:
        return None
    is_number = value.removeprefix("-").replace(".", "", 1).isdecimal()
    return f"{name}={value}" if is_number else f'{name}="{value}"'


def with_keywords_in_errors(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function's ``InputError`` spell options as keywords."""

    @wraps(function)
    def spelling_errors(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            error.args = (as_keywords(str(error)),)
            raise

    return spelling_errors
