"""Attributes made safe for a result: xarray decodes them, strict JSON holds them, and NetCDF can store them."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

# CF readers apply these attributes. In a GeoTIFF they are only text, so they are not copied: a result states its own.
ACTED_ON = {"_FillValue", "missing_value", "scale_factor", "add_offset", "valid_range", "valid_min", "valid_max"}
ACTED_ON |= {"_Unsigned", "coordinates", "grid_mapping", "bounds", "dtype", "CLASS", "NAME", "DIMENSION_LIST"}


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes as strings, finite numbers, or lists of either. Any other value becomes its JSON."""
    found = {str(key).replace("/", "_").strip(): _plain(value) for key, value in attrs.items()}
    return {key: value for key, value in found.items() if key and value is not None}


def _plain(value: Any) -> Any:
    """Return one value as ``plain_attributes`` keeps it, or None if it is to be dropped."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, str) or _is_number(value):
        return value
    if isinstance(value, list | tuple) and value:
        if all(map(_is_number, value)):
            return list(value)
        if all(isinstance(each, str | None) for each in value):
            return [each or "" for each in value]
    return json.dumps(value, default=str)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
