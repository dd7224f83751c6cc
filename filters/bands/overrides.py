"""What the user says that bands are: the text of ``--meaning``."""

import re
from collections.abc import Sequence
from typing import Any

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError, suggestion
from stillscene.filters.core.meaning import QUANTITIES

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
    """Gives for each band the fields of its meaning that the user has set. A later entry overrules an earlier one."""
    said: list[dict[str, Any]] = [{} for _ in bands]
    text = re.sub(r"(?<![^,;\s])((?:[\d-]+,\s*)+[\d-]+)=([^,;]+)", _spread, text or "")
    entries = [entry.strip() for entry in re.split("[,;]", text) if entry.strip()]
    if len(bare := [entry for entry in entries if "=" not in entry]) > 1:
        raise InputError(f"--meaning does not say which bands are '{bare[0]}': write it as 1={bare[0]},2={bare[1]}")
    for entry in sorted(entries, key=lambda entry: "=" in entry):
        target, equals, value = entry.rpartition("=")
        fields = {key: each for word in re.split(r"[+\s]+", value.strip()) for key, each in _fields(word).items()}
        for index in _selected(target.strip(), bands) if equals else range(len(bands)):
            said[index] |= fields
            _check_type(said[index], bands[index], index)
    return said


def _spread(match: re.Match[str]) -> str:
    """Writes ``1,3=copy`` as ``1=copy,3=copy``."""
    return ",".join(f"{target}={match[2]}" for target in match[1].split(","))


def _fields(word: str) -> dict[str, Any]:
    lower = _SYNONYMS.get(word.lower(), word.lower())
    if lower in QUANTITIES:
        return {"quantity": lower}
    if lower in _ACTIONS:
        return {"action": lower}
    if (scaled := re.fullmatch(r"db/(\d+\.?\d*)", lower)) and float(scaled[1]):
        return {"quantity": "db", "scale": 1 / float(scaled[1])}
    facts = {
        "polarisation": words.polarisation_in(word),
        "date": words.date_in(word),
        "wavelength": words.wavelength_in(word),
    }
    if found := {key: value for key, value in facts.items() if value}:
        return found
    raise InputError(f"unknown meaning '{word}': {suggestion(word, [*QUANTITIES, *_ACTIONS])}")


def _selected(target: str, bands: Sequence[Band]) -> Sequence[int]:
    names = [{str(name).lower() for name in (band.name, band.variable, band.file) if name} for band in bands]
    if by_name := [index for index, each in enumerate(names) if target.lower() in each]:
        return by_name
    if (span := re.fullmatch(r"(\d+)(?:-(\d+))?", target)) and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(
        bands
    ):
        return range(int(span[1]) - 1, int(span[2] or span[1]))
    known = list(dict.fromkeys(name for band in bands if (name := band.variable or band.name)))
    raise InputError(
        f"--meaning names no band '{target}': choose from {', '.join([f'1 to {len(bands)}', *known[:20]])}"
    )


def _check_type(said: dict[str, Any], band: Band, index: int) -> None:
    if band.is_complex and said.get("action") == "copy":
        raise InputError(f"band {index + 1} is complex, and a result holds no complex bands: leave it out with --bands")
    quantity = said.get("quantity")
    is_complex_quantity = quantity in ("complex", "interferogram")
    if quantity not in (None, "matrix") and is_complex_quantity != band.is_complex:
        cure = "complex, interferogram or matrix" if band.is_complex else "real, and its partner imaginary"
        raise InputError(f"band {index + 1} is of type {band.dtype}, so it cannot be {quantity}: call it {cure}")
