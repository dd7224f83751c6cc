"""The one error that means "the request is wrong", as against "the run failed"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scene, parameter or path that cannot be used. The message is one line: the cause, then the cure."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The cure for an unknown word: the nearest known one, else all of them."""
    choices = sorted(known)
    if nearest := get_close_matches(word.lower(), choices, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(choices)}"
