"""How a line for the user names an option or marks a warning, without knowing which interface will show it.

A line names an option with ``option``, which gives a mention such as "`filter=sar-bayes`". The line can then be stored
or sent as plain text. Each interface passes it through ``spelt``, so the command line shows ``--filter sar-bayes`` and
Python shows ``filter="sar-bayes"``.
"""

import re
from collections.abc import Callable, Iterable
from typing import Self, TypeAlias

# Takes an option's name and its value, if any. Returns the interface's words for them, or None to leave the mention.
Spelling: TypeAlias = Callable[[str, str | None], str | None]

_MENTION = re.compile(r"`([a-z][a-z_.]*)(?:=([^`]*))?`")


def option(name: str, value: object = None) -> str:
    """Return a mention of an option or of a filter's parameter, with the value to give it if there is one."""
    return f"`{name}`" if value is None else f"`{name}={value}`"


def spelt(line: str, spelling: Spelling) -> str:
    """Return a line with each mention of an option in one interface's ``spelling``."""
    return _MENTION.sub(lambda mention: spelling(mention[1], mention[2]) or mention[0], line)


class WarningNote(str):
    """A note that the user may have to act on. It prints as its ``line`` after "warning: "."""

    line: str

    def __new__(cls, line: str) -> Self:
        note = super().__new__(cls, f"warning: {line}")
        note.line = line
        return note

    def __getnewargs__(self) -> tuple[str]:
        return (self.line,)


def notes_and_warnings(lines: Iterable[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Separate the plain notes from the warnings, and drop repeats."""
    distinct = dict.fromkeys(lines)
    notes = tuple(line for line in distinct if not isinstance(line, WarningNote))
    return notes, tuple(line.line for line in distinct if isinstance(line, WarningNote))
