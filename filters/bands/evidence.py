"""Typed records of why a band is taken for what it is. Decisions read ``evidence``; ``reason`` is only for people."""

from typing import Literal, NamedTuple, TypeAlias

from stillscene.filters.core.meaning import Meaning, Quantity

Declared: TypeAlias = Literal["user", "filter", "product", "units", "tag", "name"]
"""Evidence in words. ``filter`` is the user's choice of one, and ``product`` is the layout of a known product."""
Inferred: TypeAlias = Literal["dtype", "speckle shape", "distribution", "other bands"]
"""Evidence from which a radar band's domain is guessed, and which the band's other dates may outvote.

``speckle shape`` is the skew and strength of the speckle. ``distribution`` is the values' level, sign, range or tails.
"""
Evidence: TypeAlias = Literal[Declared, Inferred, "pattern"]
"""Where a conclusion comes from. ``pattern`` is what the pixels form: speckle or none, patches, fringes, a matrix."""


class Clue(NamedTuple):
    """A quantity that one piece of evidence supports."""

    quantity: Quantity
    evidence: Evidence
    reason: str
    """The evidence in words that follow "as"."""
    is_firm: bool = True
    """False where the pixels must bear the clue out, as for a word in a file's name or in prose."""


class Finding(Meaning):
    """A meaning with the source of its evidence. A recipe keeps only the ``Meaning``, which plans store and digest."""

    evidence: Evidence
