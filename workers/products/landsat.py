"""Landsat's Collections 1 and 2, whose index is the MTL file, as text, XML or JSON."""

import json
import re
from collections.abc import Iterator
from typing import Any

from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import ListedBand, open_rasters, wanted_bands
from stillscene.workers.storage.location import Location

_TAGS = "LANDSAT_PRODUCT_ID", "PROCESSING_LEVEL", "SPACECRAFT_ID", "SENSOR_ID", "SUN_AZIMUTH", "SUN_ELEVATION"


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    """Open the chosen bands of an MTL file. Return None if ``head``, its first bytes, shows another format."""
    if not re.search(rb"(LANDSAT|L1)_METADATA_FILE", head[:200]):
        return None
    # A product of level 2 describes itself first, and then under the same keys the level 1 that it was made from.
    entries = [entry for entry in _entries(index, head, opener) if entry[0] != "LEVEL1_PROCESSING_RECORD"]
    values = {key: value for _, key, value in reversed(entries)}
    bands = [
        _band(key, opener.beside(index, value), values)
        for _, key, value in entries
        if key.startswith("FILE_NAME_") and value.lower().endswith(".tif")
    ]
    when = "T".join(filter(None, map(values.get, ("DATE_ACQUIRED", "SCENE_CENTER_TIME"))))
    tags = {key: values.get(key) for key in _TAGS} | {"datetime": when}
    return open_rasters(wanted_bands(bands, index, opener), opener, "Landsat", tags)


def _entries(index: Location, head: bytes, opener: Opener) -> Iterator[tuple[str, str, str]]:
    """Yield the group, key and value of each entry in an MTL file."""
    if b"<" in head[:8]:
        yield from ((group.tag, each.tag, each.text or "") for group in opener.xml(index) for each in group)
    elif b"{" in head[:8]:
        (groups,) = json.loads(opener.text(index)).values()
        yield from ((name, key, str(value)) for name, group in groups.items() for key, value in group.items())
    else:
        group = ""
        for key, value in re.findall(r'(?m)^\s*(\w+) *= *"?([^"\r\n]*)', opener.text(index)):
            group = value if key == "GROUP" else group
            yield group, key, value.strip()


def _band(key: str, file: Location, values: dict[str, str]) -> ListedBand:
    """Return the band that an entry such as FILE_NAME_BAND_4 names, with its scale and offset from ``values``."""
    product = values.get("LANDSAT_PRODUCT_ID") or values.get("LANDSAT_SCENE_ID", "")
    name = file.name.rpartition(".")[0].removeprefix(f"{product}_")
    if "QUALITY" in key and not name.startswith("ST_"):
        return ListedBand(name, file, "30m", {"quantity": "flags"})
    if not (number := key.partition("FILE_NAME_BAND_")[2]):  # angles, and what the temperature was computed from
        return ListedBand(name, file, "30m", {"quantity": "angle" if "ANGLE" in key else "other"}, is_extra=True)
    facts: dict[str, Any] = {"quantity": "optical", "missing": (0,)}
    for kind, units in ("TEMPERATURE", "K"), ("REFLECTANCE", None), ("RADIANCE", "W/(m2 sr um)"):
        if scale := values.get(f"{kind}_MULT_BAND_{number}"):
            offset = values.get(f"{kind}_ADD_BAND_{number}", 0)
            facts |= {"scale": float(scale), "offset": float(offset), "units": units}
            break
    return ListedBand(name, file, "15m" if number == "8" else "30m", facts)
