"""Parsing the option ``meaning``, with which the user says what bands are."""

import re
from collections.abc import Sequence
from typing import Any

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError, suggestion
from stillscene.filters.core.meaning import QUANTITIES
from stillscene.filters.core.messages import option

_SYNONYMS = {
    "radar": "backscatter",
    "power": "intensity",
    "mask": "flags",
    "classes": "flags",
    "radiance": "optical",
    "reflectance": "optical",
    "i": "real",
    "q": "imaginary",
}
_ACTIONS = "copy", "filter", "alone"


def overrides(text: str | None, bands: Sequence[Band]) -> list[dict[str, Any]]:
    """Return for each band the fields of its ``Meaning`` that ``text`` sets. Raises ``InputError`` for a mistake.

    ``text`` lists entries such as ``4=flags`` or ``VV=db+2024-01-31``. An entry that names no band holds for all,
    unless one that does overrules it. Otherwise a later entry overrules an earlier one.
    """
    said: list[dict[str, Any]] = [{} for _ in bands]
    text = re.sub(r"(?<![^,;\s])((?:[\d-]+,\s*)+[\d-]+)=([^,;]+)", _spread, text or "")
    entries = [entry.strip() for entry in re.split("[,;]", text) if entry.strip()]
    bare = [entry for entry in entries if "=" not in entry]
    if len(bare) > 1:
        example = option("meaning", f"1={bare[0]},2={bare[1]}")
        raise InputError(f"cannot tell which bands are '{bare[0]}': number them, as in {example}", option="meaning")
    for entry in sorted(entries, key=lambda entry: "=" in entry):
        target, equals, value = entry.rpartition("=")
        fields = {key: each for word in re.split(r"[+\s]+", value.strip()) for key, each in _fields(word).items()}
        for index in _selected(target.strip(), bands) if equals else range(len(bands)):
            said[index] |= fields
            _check_type(said[index], bands[index], index)
    return said


def _spread(match: re.Match[str]) -> str:
    """Rewrite ``1,3=copy`` as ``1=copy,3=copy``."""
    return ",".join(f"{target}={match[2]}" for target in match[1].split(","))


def _fields(word: str) -> dict[str, Any]:
    """Return the fields of a ``Meaning`` that one word sets."""
    lower = _SYNONYMS.get(word.lower(), word.lower())
    if lower in QUANTITIES:
        return {"quantity": lower}
    if lower in _ACTIONS:
        return {"action": lower}
    scaled = re.fullmatch(r"db/(\d+\.?\d*)", lower)
    if scaled and float(scaled[1]):
        return {"quantity": "db", "scale": 1 / float(scaled[1])}
    readers = {"polarisation": words.polarisation_in, "date": words.date_in, "wavelength": words.wavelength_in}
    if found := {key: read(word) for key, read in readers.items() if read(word)}:
        return found
    raise InputError(f"unknown meaning '{word}': {suggestion(word, [*QUANTITIES, *_ACTIONS])}", option="meaning")


def _selected(target: str, bands: Sequence[Band]) -> Sequence[int]:
    """Return the indices of the bands that ``target`` names: by name, variable or file, or else by number or range."""
    names = [{str(name).lower() for name in (band.name, band.variable, band.file) if name} for band in bands]
    if by_name := [index for index, each in enumerate(names) if target.lower() in each]:
        return by_name
    span = re.fullmatch(r"(\d+)(?:-(\d+))?", target)
    if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(bands):
        return range(int(span[1]) - 1, int(span[2] or span[1]))
    known = list(dict.fromkeys(filter(None, (band.variable or band.name for band in bands))))
    choices = ", ".join([f"1 to {len(bands)}", *known[:20]])
    raise InputError(f"{option('meaning')} names no band '{target}': choose from {choices}", option="meaning")


def _check_type(said: dict[str, Any], band: Band, index: int) -> None:
    """Raise ``InputError`` if what the user said of a band does not suit its being real or complex."""
    if band.is_complex and said.get("action") == "copy":
        raise InputError(f"cannot copy band {index + 1}, as no result holds complex bands: leave it out of the input")
    quantity = said.get("quantity")
    is_complex_quantity = quantity in ("complex", "interferogram")
    if quantity not in (None, "matrix") and is_complex_quantity != band.is_complex:
        cure = "complex, interferogram or matrix" if band.is_complex else "real, and its partner imaginary"
        raise InputError(f"band {index + 1} is of type {band.dtype}, so it cannot be {quantity}: call it {cure}")
