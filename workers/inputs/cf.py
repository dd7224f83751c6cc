"""Georeferencing to and from labelled arrays. rioxarray and ``xarray.decode_cf`` handle the CF conventions."""

import json
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import Affine
from rasterio.windows import Window
from rioxarray.exceptions import RioXarrayError
from rioxarray.rioxarray import affine_to_coords

from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.axes import holds_times
from stillscene.workers.inputs.description import Geometry

GRID_MAPPING = "spatial_ref"
CRS_ATTRS = "proj:wkt2", "proj:code", "proj:projjson", "proj:epsg", "crs", "_CRS"


def geometry_of(array: xr.DataArray, rows: Hashable, columns: Hashable) -> Geometry:
    """Return the georeferencing of an undecoded array, whose dimensions ``rows`` and ``columns`` span the image."""
    grid = _decoded_grid(array, rows, columns)
    crs = _crs(grid, array.attrs)
    rpcs = grid[GRID_MAPPING].attrs.get("rpcs")
    rpcs = (json.loads(rpcs) if isinstance(rpcs, str) else rpcs) or None
    if points := grid.rio.get_gcps():
        gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points)
        return Geometry(gcps=gcps, gcp_crs=crs and crs.to_wkt(), rpcs=rpcs)
    transform = _transform(grid, crs) or (None if "x" in grid.coords else _geozarr_transform(array.attrs))
    return Geometry(crs=crs and crs.to_wkt(), transform=transform, rpcs=rpcs)


def _geozarr_transform(attrs: dict[Any, Any]) -> tuple[float, ...] | None:
    """Return the affine transform in GeoZarr's or STAC's attributes, or None if there is none."""
    with suppress(TypeError, ValueError):
        transform = Affine(*map(float, attrs.get("spatial:transform", attrs.get("proj:transform", ()))[:6]))
        is_of_centres = attrs.get("spatial:registration") == "node"
        return tuple(transform * Affine.translation(-0.5, -0.5) if is_of_centres else transform)[:6]
    return None


def _decoded_grid(array: xr.DataArray, rows: Hashable, columns: Hashable) -> xr.DataArray:
    """Return a placeholder array on the same grid, with its coordinates decoded and named y and x."""
    names = str(array.attrs.get("grid_mapping")).partition(":")[0], GRID_MAPPING, "crs"
    mapping = next((dict(array[name].attrs) for name in names if name in array.coords), {})
    if isinstance(mapping.get("gcps"), dict):
        mapping["gcps"] = json.dumps(mapping["gcps"])
    axes = {
        new: (new, array[old].values, array[old].attrs)
        for new, old in (("y", rows), ("x", columns))
        if old in array.coords and array[old].dtype.kind in "iuf" and not holds_times(array[old])
    }
    coords = xr.decode_cf(xr.Dataset(coords=axes), decode_times=False, decode_timedelta=False).coords
    nothing = np.broadcast_to(np.uint8(0), (array.sizes[rows], array.sizes[columns]))
    return xr.DataArray(nothing, coords, ("y", "x")).assign_coords({GRID_MAPPING: ((), 0, mapping)})


def _crs(grid: xr.DataArray, attrs: dict[Any, Any]) -> CRS | None:
    """Return the CRS from the grid mapping, or else from an attribute of GeoZarr, GDAL or an older tool.

    Failing those, coordinates in degrees imply WGS 84.
    """
    with suppress(CRSError, RioXarrayError, ValueError, TypeError):
        if grid.rio.crs:
            return grid.rio.crs
    implied = "EPSG:4326" if str(grid.x.attrs.get("units")).startswith("degree") else None
    codes = [grid[GRID_MAPPING].attrs.get("epsg_code"), *map(attrs.get, CRS_ATTRS), implied]
    for stated in filter(None, codes):
        with suppress(CRSError, ValueError, TypeError):
            text = stated.get("wkt") or json.dumps(stated) if isinstance(stated, dict) else str(stated)
            return CRS.from_user_input(f"EPSG:{text}" if text.isdecimal() else text)
    return None


def _transform(grid: xr.DataArray, crs: CRS | None) -> tuple[float, ...] | None:
    """Return the affine transform of a grid, or None if it has none or its coordinates are unevenly spaced.

    The stated GeoTransform is exact, but goes stale when a dataset is cropped: the coordinates then overrule it.
    """
    has_stated = "GeoTransform" in grid[GRID_MAPPING].attrs
    stated = grid.drop_vars(["y", "x"], errors="ignore").rio.transform() if has_stated else None
    axes = [grid[dim].values for dim in ("y", "x") if dim in grid.coords and grid.sizes[dim] > 1]
    if not all(map(_is_evenly_spaced, axes)):
        return None
    if len(axes) < 2 or (stated and not stated.is_rectilinear):
        return tuple(stated)[:6] if stated else None
    scaled = grid.assign_coords({dim: grid[dim].astype(float) * _to_crs_units(grid, dim, crs) for dim in ("y", "x")})
    found = scaled.rio.transform(recalc=True)
    return tuple(stated if stated and stated.almost_equals(found, 1e-3 * abs(found.a)) else found)[:6]


def _is_evenly_spaced(centres: np.ndarray) -> bool:
    even = np.linspace(float(centres[0]), float(centres[-1]), len(centres))
    return bool(even[1] != even[0] and np.allclose(centres, even, rtol=0, atol=abs(even[1] - even[0]) / 4))


def _to_crs_units(grid: xr.DataArray, dim: str, crs: CRS | None) -> float:
    """Return the factor from an axis's units to its CRS's. A geostationary grid's axes are scan angles."""
    units = str(grid[dim].attrs.get("units")).lower()
    if not crs or not crs.is_projected:
        return 1
    if units in ("rad", "radian", "radians"):
        return float(grid[GRID_MAPPING].attrs.get("perspective_point_height", 1))
    return 1000 / crs.linear_units_factor[1] if units == "km" or units.startswith("kilomet") else 1


def window_of(array: xr.DataArray, rows: Hashable, columns: Hashable, box: Box) -> xr.DataArray:
    """Return the part of an array in ``box``, with its coordinates as they are stored."""
    if box == Box.of((array.sizes[rows], array.sizes[columns])):
        return array
    # rioxarray copies what it cuts out, so it gets the positions and not the pixels.
    positions = xr.Dataset(coords={"y": np.arange(array.sizes[rows]), "x": np.arange(array.sizes[columns])})
    inside = positions.rio.isel_window(Window.from_slices((box.top, box.bottom), (box.left, box.right)))
    return array.isel({rows: inside.y.values, columns: inside.x.values})


def coordinates_of(geometry: Geometry, sizes: dict[str, int]) -> dict[str, Any]:
    """Return the xarray coordinates that express ``geometry``: the grid mapping, and the pixel centres.

    ``sizes`` holds the dimension of the rows, then that of the columns. A rotated grid gets no pixel centres.
    """
    (rows, height), (columns, width) = sizes.items()
    transform = Affine(*geometry.transform) if geometry.transform else None
    centres = affine_to_coords(transform, width, height) if transform and not (transform.b or transform.d) else {}
    grid = xr.Dataset(coords=centres)
    if crs := geometry.crs or geometry.gcp_crs:
        grid = grid.rio.write_crs(crs, GRID_MAPPING)
    if centres:
        grid = grid.rio.write_coordinate_system()
    if transform:
        grid = grid.rio.write_transform(transform, GRID_MAPPING)
    if geometry.gcps:
        points = [GroundControlPoint(*point, id=str(number), info="") for number, point in enumerate(geometry.gcps, 1)]
        grid = grid.rio.write_gcps(points, None, grid_mapping_name=GRID_MAPPING)
    mapping = dict(grid[GRID_MAPPING].attrs) if GRID_MAPPING in grid.coords else {}
    mapping |= {"rpcs": json.dumps(geometry.rpcs)} if geometry.rpcs else {}
    coords = {new: ((new,), grid[old].values, grid[old].attrs) for new, old in ((rows, "y"), (columns, "x")) if centres}
    return coords | ({GRID_MAPPING: ((), 0, mapping)} if mapping else {})
