"""Which variables of a dataset are images, and which of them are the two parts of a complex one."""

import re
from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any

_COORDINATES = {"lat", "lon", "latitude", "longitude"}
_PARTS = ("i", "q"), ("I", "Q"), ("real", "imag"), ("re", "im")
_NARROWEST = 8


def is_coordinate(name: Hashable, array: Any) -> bool:
    """Tell whether a data variable is really a coordinate: a scalar, or latitudes or longitudes."""
    return array.ndim == 0 or str(name).lower() in _COORDINATES


def is_image(name: Hashable, array: Any) -> bool:
    """Tell whether a variable is a numeric array of two or more dimensions, and neither a coordinate nor its bounds."""
    is_numeric_grid = array.ndim >= 2 and array.dtype.kind in "biufc"
    return is_numeric_grid and not is_coordinate(name, array) and not str(name).endswith(("_bnds", "_bounds"))


def without_tables(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arrays without those too narrow to be images, such as an orbit's positions, unless all are."""
    return {name: array for name, array in arrays.items() if sorted(array.shape)[-2] >= _NARROWEST} or dict(arrays)


def scenes_among(arrays: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """Return each image's variables by its name. ``i_VV`` and ``q_VV`` are the one complex image ``VV``."""
    scenes: dict[str, tuple[str, ...]] = {name: (name,) for name in arrays}
    for name, (real, imaginary) in product(arrays, _PARTS):
        group, slash, own = name.rpartition("/")
        words = own.split("_")
        partner = group + slash + "_".join(imaginary if word == real else word for word in words)
        if real in words and {name, partner} <= set(scenes) and not re.fullmatch(r"[CT]\d\d", words[0]):
            del scenes[name], scenes[partner]
            scenes[group + slash + ("_".join(word for word in words if word != real) or "complex")] = name, partner
    if is_complex_pair(scenes, arrays):  # the sign of their phase follows their names, as not every format has an order
        return dict(sorted(scenes.items()))
    order = list(arrays)
    return dict(sorted(scenes.items(), key=lambda item: order.index(item[1][0])))


def is_complex_pair(scenes: Mapping[str, tuple[str, ...]], arrays: Mapping[str, Any]) -> bool:
    """Tell whether the result of ``scenes_among`` is exactly two complex images, as an interferometric pair is."""
    return len(scenes) == 2 and all(len(parts) == 2 or arrays[parts[0]].dtype.kind == "c" for parts in scenes.values())
