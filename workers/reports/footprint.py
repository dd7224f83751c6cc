"""A scene's footprint on the Earth, as GeoJSON."""

from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from rasterio._err import CPLE_BaseError
from rasterio.control import GroundControlPoint
from rasterio.errors import RasterioError
from rasterio.rpc import RPC
from rasterio.transform import Affine, xy
from rasterio.warp import transform_geom

from stillscene.workers.inputs.description import Description


def footprint_of(scene: Description) -> dict[str, Any]:
    """Return the ``geometry`` and ``bbox`` of a GeoJSON feature. Without georeferencing, the geometry is None."""
    if not (rings := [part for ring in _outlines(scene) for part in _within_the_map(ring)]):
        return {"geometry": None}
    # A footprint across the antimeridian is in two parts, and its box runs from the eastern one to the western.
    west, east = max(ring[:, 0].min() for ring in rings), min(ring[:, 0].max() for ring in rings)
    latitudes, polygons = np.concatenate(rings)[:, 1], [[ring.tolist()] for ring in rings]
    kind, coordinates = ("MultiPolygon", polygons) if len(rings) > 1 else ("Polygon", polygons[0])
    bbox = [west, latitudes.min(), east, latitudes.max()]
    return {"geometry": {"type": kind, "coordinates": coordinates}, "bbox": bbox}


def _outlines(scene: Description) -> list[np.ndarray]:
    """Return closed rings of (longitude, latitude) through the scene's corners, or none if they are unknown.

    They come from its affine transform, or else from its ground control points, or else from its RPCs.
    """
    geometry = scene.geometry
    mapping: Any
    if geometry.transform and geometry.crs:
        mapping, crs = Affine(*geometry.transform), geometry.crs
    elif geometry.gcps and geometry.gcp_crs:
        mapping, crs = [GroundControlPoint(*point) for point in geometry.gcps], geometry.gcp_crs
    elif geometry.rpcs:
        mapping, crs = RPC.from_gdal(geometry.rpcs), "EPSG:4326"
    else:
        return []
    with suppress(CPLE_BaseError, RasterioError, ValueError):  # a local CRS, for one, has no longitudes
        rows, columns = [0, scene.height, scene.height, 0], [0, 0, scene.width, scene.width]
        x, y = map(np.array, xy(mapping, rows, columns, [getattr(mapping, "height_off", 0)] * 4, offset="ul"))
        is_anticlockwise = np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) > 0
        ring = np.column_stack([x, y])[:: 1 if is_anticlockwise else -1].tolist()
        if np.isfinite(ring).all():
            outline = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
            found = transform_geom(crs, "EPSG:4326", outline, precision=7)
            polygons = found["coordinates"] if found["type"] == "MultiPolygon" else [found["coordinates"]]
            return [np.array(each[0])[:, :2] for each in polygons if np.isfinite(each[0]).all()]
    return []


def _within_the_map(ring: np.ndarray) -> list[np.ndarray]:
    """Return a ring with its longitudes between -180 and 180, as two rings if it crosses the antimeridian."""
    ring = np.column_stack([ring[:, 0] - 360 * ((ring[:, 0].min() + 180) // 360), ring[:, 1].clip(-90, 90)])
    if np.ptp(ring[:, 0]) >= 360:  # the scene goes round the globe
        return [np.column_stack([np.where(ring[:, 0] > ring[:-1, 0].mean(), 180.0, -180.0), ring[:, 1]])]
    return [ring] if ring[:, 0].max() <= 180 else [_cut(ring, -1), _cut(ring, 1) - [360, 0]]


def _cut(ring: np.ndarray, side: int) -> np.ndarray:
    """Return the part of a closed ring that lies west (``side`` -1) or east (1) of 180°."""
    points = []
    for start, end in pairwise(ring):
        if side * (start[0] - 180) >= 0:
            points.append(start)
        if (start[0] - 180) * (end[0] - 180) < 0:
            points.append([180, start[1] + (end[1] - start[1]) * (180 - start[0]) / (end[0] - start[0])])
    return np.array([*points, points[0]])
