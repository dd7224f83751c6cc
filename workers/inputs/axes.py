"""Which of a labelled array's dimensions are its rows and columns."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

_ROWS = {"y", "lat", "latitude", "row", "rows", "line", "lines", "azimuth", "azimuth_time", "northing", "height"}
_COLUMNS = {
    "x",
    "lon",
    "longitude",
    "col",
    "cols",
    "column",
    "columns",
    "pixel",
    "sample",
    "samples",
    "range",
    "ground_range",
    "slant_range",
    "slant_range_time",
    "easting",
    "width",
}
_BANDS = {"band", "bands", "channel", "channels", "c", "rgb", "wavelength", "pol", "polarization", "polarisation"}
_DATES = {"time", "t", "date"}


def has_bands_last(shape: Sequence[int]) -> bool:
    """Of three unnamed dimensions."""
    return shape[2] <= 16 and shape[2] < shape[0] and shape[2] < shape[1]


def _cf_axis(attrs: dict[str, Any]) -> object:
    words = f"{attrs.get('standard_name')} {attrs.get('units')}"
    by_words = (
        axis for axis, marks in (("Y", "_y_|latitude|north"), ("X", "_x_|longitude|east")) if re.search(marks, words)
    )
    return attrs.get("axis") or next(by_words, None)


def band_dim(array: Any) -> Hashable | None:
    """The dimension whose planes are filtered together. Along any other, such as time, each is filtered alone."""
    last = ordered_dims(array)[-3] if array.ndim > 2 else None
    return None if last is None or str(last).lower() in _DATES or array[last].dtype.kind == "M" else last


def ordered_dims(array: Any) -> tuple[Hashable, ...]:
    """The dimensions of a DataArray as (..., band, y, x): by name or CF axis where it can, else by position."""

    def find(names: set[str], axis: str) -> Hashable | None:
        marked = (dim for dim in array.dims if str(dim).lower() in names or _cf_axis(array[dim].attrs) == axis)
        return next(marked, None)

    rows, columns, bands = find(_ROWS, "Y"), find(_COLUMNS, "X"), find(_BANDS, "band")
    if rows is None or columns is None:
        unclaimed = [dim for dim in array.dims if str(dim).lower() not in _BANDS | _DATES]
        if len(unclaimed) == 3 and has_bands_last([array.sizes[dim] for dim in unclaimed]):  # as pictures are saved
            unclaimed.pop()
        rows, columns = (unclaimed if len(unclaimed) >= 2 else array.dims)[-2:]
    others = sorted(
        (dim for dim in array.dims if dim not in (rows, columns)),
        key=lambda dim: (dim == bands, str(dim).lower() not in _DATES),
    )
    return *others, rows, columns
