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
    layers: tuple[Hashable, ...]  # along these, each image is filtered alone
    band: Hashable | None
    rows: Hashable
    columns: Hashable

    @property
    def order(self) -> tuple[Hashable, ...]:
        """The dimensions as filters see them."""
        return *self.layers, *(() if self.band is None else (self.band,)), self.rows, self.columns


def chosen_axis(asked: Any, dims: Sequence[Dim]) -> Dim:
    """Gives the dimension that a user names, or numbers from 0."""
    if asked in dims:
        return dims[list(dims).index(asked)]
    if re.fullmatch(r"-?\d+", text := str(asked).strip()) and -len(dims) <= int(text) < len(dims):
        return dims[int(text)]
    names = "".join(f", {dim}" for dim in dims if isinstance(dim, str))
    raise InputError(f"the array has no axis '{asked}' to hold its bands: choose from 0 to {len(dims) - 1}{names}")


def _role(array: Any, dim: Hashable) -> str | None:
    attrs = array[dim].attrs
    for role, (axis, marks) in _CF_AXES.items():
        if attrs.get("axis") == axis or re.search(marks, f"{attrs.get('standard_name')} {attrs.get('units')}"):
            return role
    for word in split(str(dim)).split():
        if role := next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)), ""):
            return role
    if array[dim].dtype.kind == "M" or " since " in str(attrs.get("units")):
        return "date"
    return "band" if array[dim].dtype.kind in "OUST" else None


def find_axes(array: Any, band_axis: Any = None) -> Axes:
    """Goes by the user's word, then by the DataArray's names and CF attributes, then by its shape and pixels."""
    roles = {dim: _role(array, dim) for dim in array.dims}
    if band_axis is not None and array.ndim > 2:
        asked = chosen_axis(band_axis, array.dims)
        roles = {dim: None if role == "band" else role for dim, role in roles.items()} | {asked: "band"}

    def last(role: str) -> Hashable | None:  # so that a height above y and x is no row
        return next((dim for dim in reversed(roles) if roles[dim] == role), None)

    rows, columns, band = last("rows"), last("columns"), last("band")
    if rows is None or columns is None:
        free = [dim for dim, role in roles.items() if role not in ("band", "date")]
        if len(free) == 3 and band is None:
            cube = array.variable.isel({dim: 0 for dim in array.dims if dim not in free})
            free.remove(band := free[find_band_axis(cube.shape, lambda part: cube[part].values)])
        first, second = (free if len(free) >= 2 else array.dims)[-2:]
        rows, columns = (second, first) if first == columns or second == rows else (first, second)
    others = [dim for dim in array.dims if dim not in (rows, columns)]
    if band not in others:
        band = next((dim for dim in reversed(others) if roles[dim] != "date"), None)
    layers = sorted((dim for dim in others if dim != band), key=lambda dim: roles[dim] != "date")
    return Axes(tuple(layers), band, rows, columns)
