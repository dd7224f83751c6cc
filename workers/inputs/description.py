"""What is known of a scene without reading its pixels."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Frozen, and the same after a trip through JSON."""

    model_config = ConfigDict(
        frozen=True, ser_json_inf_nan="constants", ser_json_bytes="base64", val_json_bytes="base64"
    )


class Geometry(Record):
    crs: str | None = None  # WKT
    transform: tuple[float, ...] | None = None  # a to f of the affine map from (column, row)
    gcps: tuple[tuple[float, float, float, float, float], ...] = ()  # row, column, x, y, z
    gcp_crs: str | None = None
    rpcs: dict[str, str] | None = None  # as GDAL spells them


class Band(Record):
    name: str | None = None
    colour: str = "undefined"
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()  # values that mean no data in this band, besides the scene's nodata
    tags: dict[str, str] = {}


class Description(Record):
    height: int
    width: int
    dtype: str
    bands: tuple[Band, ...]
    layers: int = 1  # the bands are this many equal runs, such as dates, each filtered alone
    nodata: float | None = None
    has_mask: bool = False
    geometry: Geometry = Geometry()
    tags: dict[str, Any] = {}
    stored_as: str = ""
    block: tuple[int, int] = (1, 1)  # the rows and columns that are decoded together

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.bands), self.height, self.width

    @property
    def alpha(self) -> int | None:
        last = len(self.bands) - 1
        return last if last and self.bands[last].colour == "alpha" else None

    @property
    def is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"

    @property
    def is_integer(self) -> bool:
        return np.dtype(self.dtype).kind in "iu"
