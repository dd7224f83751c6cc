"""What is known of a scene without reading its pixels."""

from typing import Any

import numpy as np

from stillscene.filters.bands.band import Band
from stillscene.filters.core.record import Record


class Geometry(Record):
    """A scene's georeferencing: a CRS with an affine transform, ground control points, or RPCs."""

    crs: str | None = None  # WKT
    transform: tuple[float, ...] | None = None  # a to f of the affine map from (column, row)
    gcps: tuple[tuple[float, float, float, float, float], ...] = ()  # row, column, x, y, z
    gcp_crs: str | None = None
    rpcs: dict[str, str] | None = None  # as GDAL spells them


class Description(Record):
    """A scene's size, bands, nodata, georeferencing and tags, and how its pixels are stored."""

    height: int
    width: int
    dtype: str  # a type that can hold the values of every band
    bands: tuple[Band, ...]
    nodata: float | None = None  # the one value that a result marks missing pixels with
    has_mask: bool = False
    geometry: Geometry = Geometry()
    tags: dict[str, Any] = {}
    stored_as: str = ""
    stored_tile: tuple[int, int] = (1, 1)  # the rows and columns that are decoded together
    tile_bytes: int = 0  # the memory that one decoded tile takes

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of bands, rows and columns."""
        return len(self.bands), self.height, self.width

    @property
    def is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"

    @property
    def is_integer(self) -> bool:
        return np.dtype(self.dtype).kind in "iu"
