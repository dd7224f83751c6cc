"""Geometry to and from the CF conventions, as GDAL and rioxarray use them."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import Affine

from stillscene.workers.inputs.description import Geometry

GRID_MAPPING = "spatial_ref"


def geometry_of(array: Any, rows: Hashable, columns: Hashable) -> Geometry:
    names = str(array.attrs.get("grid_mapping")).partition(":")[0], GRID_MAPPING, "crs"
    mapping: dict[str, Any] = next((array[name].attrs for name in names if name in array.coords), {})
    stated = *map(mapping.get, ("crs_wkt", "spatial_ref")), *map(array.attrs.get, ("crs", "_CRS"))
    crs = next(filter(None, map(_wkt, stated)), None) or _from_parameters(mapping)
    if not crs and str(array[columns].attrs.get("units")).startswith("degree"):
        crs = _wkt("EPSG:4326")
    features = _decoded(mapping.get("gcps", {})).get("features", ())
    gcps = tuple(
        (f["properties"]["row"], f["properties"]["col"], *[*f["geometry"]["coordinates"], 0][:3]) for f in features
    )
    rpcs = _decoded(mapping.get("rpcs", {})) or None
    if gcps:
        return Geometry(gcps=gcps, gcp_crs=crs, rpcs=rpcs)
    return Geometry(crs=crs, transform=_transform(array, rows, columns, mapping), rpcs=rpcs)


def grid_mapping_attrs(geometry: Geometry) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    if crs := geometry.crs or geometry.gcp_crs:
        attrs |= {"crs_wkt": crs, "spatial_ref": crs}
    if geometry.transform:
        attrs["GeoTransform"] = " ".join(map(repr, Affine(*geometry.transform).to_gdal()))
    if geometry.gcps:
        features = [
            {
                "type": "Feature",
                "properties": {"id": str(index), "info": "", "row": row, "col": column},
                "geometry": {"type": "Point", "coordinates": place},
            }
            for index, (row, column, *place) in enumerate(geometry.gcps, 1)
        ]
        attrs["gcps"] = json.dumps({"type": "FeatureCollection", "features": features})
    if geometry.rpcs:
        attrs["rpcs"] = json.dumps(geometry.rpcs)
    return attrs


def pixel_centres(geometry: Geometry, sizes: dict[str, int]) -> dict[str, Any]:
    """The coordinates of the two dimensions, rows first; a rotated grid has none."""
    if not geometry.transform or geometry.transform[1] or geometry.transform[3]:
        return {}
    (a, _, c, _, e, f), ((rows, height), (columns, width)) = geometry.transform, sizes.items()
    degrees = geometry.crs and CRS.from_wkt(geometry.crs).is_geographic
    names = ("latitude", "longitude") if degrees else ("projection_y_coordinate", "projection_x_coordinate")
    return {
        rows: ((rows,), f + e * (np.arange(height) + 0.5), {"axis": "Y", "standard_name": names[0]}),
        columns: ((columns,), c + a * (np.arange(width) + 0.5), {"axis": "X", "standard_name": names[1]}),
    }


def _decoded(value: Any) -> dict[str, Any]:
    return json.loads(value) if isinstance(value, str) else value


def _wkt(stated: Any) -> str | None:
    try:
        return (
            CRS.from_user_input(stated.get("wkt") if isinstance(stated, dict) else stated).to_wkt() if stated else None
        )
    except (CRSError, ValueError, TypeError):
        return None


def _from_parameters(mapping: dict[str, Any]) -> str | None:
    if "grid_mapping_name" not in mapping:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_cf(mapping).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError):
        return None


def _transform(array: Any, rows: Hashable, columns: Hashable, mapping: dict[str, Any]) -> tuple[float, ...] | None:
    """The stated transform is exact, but goes stale when a dataset is cropped: coordinates overrule it."""
    stated = Affine.from_gdal(*map(float, mapping["GeoTransform"].split())) if "GeoTransform" in mapping else None
    across, down = _spacing(array, columns), _spacing(array, rows)
    if across and down and not (stated and (stated.b or stated.d)):
        found = Affine(across[1], 0, across[0], 0, down[1], down[0])
        if stated is None or not np.allclose(found, stated, rtol=0, atol=1e-3 * abs(found.a)):
            return tuple(found)[:6]
    is_uneven = any(
        not spacing and dim in array.coords and array.sizes[dim] > 1
        for spacing, dim in ((across, columns), (down, rows))
    )
    return tuple(stated)[:6] if stated and not is_uneven else None


def _spacing(array: Any, dim: Hashable) -> tuple[float, float] | None:
    """The first pixel's edge and the step, if the coordinate is evenly spaced."""
    if dim not in array.coords or array[dim].dtype.kind not in "iuf" or array.sizes[dim] < 2:
        return None
    centres = array[dim].values.astype(float)
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    even = step and np.allclose(centres, centres[0] + step * np.arange(len(centres)), rtol=0, atol=abs(step) / 4)
    return (centres[0] - step / 2, step) if even else None
