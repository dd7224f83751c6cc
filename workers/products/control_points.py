"""Ground control points from a product's geolocation grid."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from rasterio.crs import CRS

from stillscene.workers.inputs.description import Geometry

_MOST_POINTS = 21  # along each axis


def spread_indices(shape: tuple[int, ...]) -> Iterable[tuple[int, ...]]:
    """Return the (row, column) of evenly spread nodes of a grid, corners included, few enough to store."""
    return product(*(np.unique(np.linspace(0, count - 1, _MOST_POINTS).astype(int)).tolist() for count in shape))


def wgs84_geometry(points: Iterable[Iterable[Any]]) -> Geometry:
    """Return the geometry of points that are each (row, column, longitude, latitude, height)."""
    gcps: Any = tuple(tuple(map(float, point)) for point in points)
    return Geometry(gcps=gcps, gcp_crs=CRS.from_epsg(4326).to_wkt())
