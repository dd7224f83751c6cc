"""Which of a labelled array's dimensions are its rows, its columns, its bands, and its layers such as time."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

from stillscene.filters.bands.band_axis import find_band_axis
from stillscene.filters.bands.words import split
from stillscene.filters.core.errors import InputError

Dim = TypeVar("Dim")

# The first word of a dimension's name that is listed decides, so "pixels_per_line" counts columns.
_ROLES = {
    "rows": r"y|ny|lat|latitude|rows?|lines?|scanlines?|azimuth|northing|height|downtrack|along|ydim",
    "columns": r"x|nx|lon|longitude|cols?|columns?|pixels?|samples?|range|easting|width|crosstrack|across|xdim",
    "band": r"n?bands?|channels?|c|rgba?|wavelengths?|wl|spectral|pol|polari[sz]ations?|variable",
    "date": r"times?|t|dates?",
}
_CF_AXES = {"rows": ("Y", "_y_|latitude|north"), "columns": ("X", "_x_|longitude|east")}


class Axes(NamedTuple):
    """The names of an array's dimensions, by their role."""

    layers: tuple[Hashable, ...]  # along these, each image is filtered alone
    band: Hashable | None
    rows: Hashable
    columns: Hashable

    @property
    def order(self) -> tuple[Hashable, ...]:
        """All the dimensions, in the order in which filters see them: layers, band, rows, columns."""
        return *self.layers, *(() if self.band is None else (self.band,)), self.rows, self.columns


def chosen_axis(asked: Any, dims: Sequence[Dim]) -> Dim:
    """Return the dimension that a user gave by name, or by number from 0. Raise ``InputError`` if there is none."""
    if asked in dims:
        return dims[list(dims).index(asked)]
    if re.fullmatch(r"-?\d+", text := str(asked).strip()) and -len(dims) <= int(text) < len(dims):
        return dims[int(text)]
    names = "".join(f", {dim}" for dim in dims if isinstance(dim, str))
    choices = f"0 to {len(dims) - 1}{names}"
    raise InputError(f"the array has no axis '{asked}' to hold its bands: choose from {choices}", option="band_axis")


def holds_times(coordinate: Any) -> bool:
    """Tell whether a coordinate holds times, decoded or in CF's units such as "days since 2000-01-01"."""
    return coordinate.dtype.kind == "M" or " since " in str(coordinate.attrs.get("units"))


def _role(array: Any, dim: Hashable) -> str | None:
    """Return the key of ``_ROLES`` that a dimension's CF attributes, name or type suggest, or None."""
    attrs = array[dim].attrs
    for role, (axis, marks) in _CF_AXES.items():
        if attrs.get("axis") == axis or re.search(marks, f"{attrs.get('standard_name')} {attrs.get('units')}"):
            return role
    for word in split(str(dim)).split():
        if role := next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)), ""):
            return role
    if holds_times(array[dim]):
        return "date"
    return "band" if array[dim].dtype.kind in "OUST" else None


def find_axes(array: Any, band_axis: Any = None) -> Axes:
    """Return the role of each of a DataArray's dimensions.

    ``band_axis`` decides first, then the dimensions' names and CF attributes, then the array's shape and pixels.
    """
    roles = {dim: _role(array, dim) for dim in array.dims}
    if band_axis is not None and array.ndim > 2:
        asked = chosen_axis(band_axis, array.dims)
        roles = {dim: None if role == "band" else role for dim, role in roles.items()} | {asked: "band"}
    rows, columns, band = _image_dims(array, roles)
    others = [dim for dim in array.dims if dim not in (rows, columns)]
    if band not in others:
        band = next((dim for dim in reversed(others) if roles[dim] != "date"), None)
    layers = sorted((dim for dim in others if dim != band), key=lambda dim: roles[dim] != "date")
    return Axes(tuple(layers), band, rows, columns)


def _image_dims(array: Any, roles: dict[Hashable, str | None]) -> tuple[Hashable, Hashable, Hashable | None]:
    """Return the dimensions of the rows, columns and bands. The shape and pixels settle what ``roles`` leave open."""
    last = {role: dim for dim, role in roles.items()}  # in (height, y, x), the rows are y
    rows, columns, band = last.get("rows"), last.get("columns"), last.get("band")
    if rows is not None and columns is not None:
        return rows, columns, band
    free = [dim for dim, role in roles.items() if role not in ("band", "date")]
    if len(free) == 3 and band is None:
        cube = array.variable.isel({dim: 0 for dim in array.dims if dim not in free})
        band = free.pop(find_band_axis(cube.shape, lambda part: cube[part].values))
    first, second = (free if len(free) >= 2 else array.dims)[-2:]
    return (second, first, band) if first == columns or second == rows else (first, second, band)
