"""The error for a request that is wrong, as opposed to a run that failed."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The error for a scene, parameter or path that cannot be used.

    The message is one line: the cause, then what to do about it. ``option`` is the name of the option or parameter that
    the user should change, if one would cure it.
    """

    def __init__(self, *message: object, option: str | None = None) -> None:
        super().__init__(*message)
        self.option = option


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint for an error message: the known word closest to ``word``, or else the list of known words."""
    choices = sorted(known)
    if nearest := get_close_matches(word.lower(), choices, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(choices)}"
