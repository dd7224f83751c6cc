"""Which of a labelled array's dimensions are its rows and columns."""

from collections.abc import Hashable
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


def ordered_dims(array: Any) -> tuple[Hashable, ...]:
    """The dimensions of a DataArray as (..., band, y, x): by name or CF axis where it can, else by position."""

    def find(names: set[str], axis: str) -> Hashable | None:
        marked = (dim for dim in array.dims if str(dim).lower() in names or array[dim].attrs.get("axis") == axis)
        return next(marked, None)

    rows, columns, bands = find(_ROWS, "Y"), find(_COLUMNS, "X"), find(_BANDS, "band")
    if rows is None or columns is None:
        unclaimed = [dim for dim in array.dims if str(dim).lower() not in _BANDS | _DATES]
        rows, columns = (unclaimed if len(unclaimed) >= 2 else array.dims)[-2:]
    others = sorted((dim for dim in array.dims if dim not in (rows, columns)), key=lambda dim: dim == bands)
    return *others, rows, columns
