"""The Zarr products of the Copernicus EOPF, whose images lie in groups called measurements."""

import re
from typing import Any

import numpy as np
from rasterio.crs import CRS

from stillscene.filters.bands.words import polarisation_in
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.sentinel_1.tables import EopfTables, pixel_positions
from stillscene.workers.products.choosing import ListedBand, open_arrays, without_blanks
from stillscene.workers.products.control_points import wgs84_geometry
from stillscene.workers.products.swath import swath_part
from stillscene.workers.storage.location import Location

_RADAR = r"([^/]+)/measurements/(grd|slc)"
_OPTICAL = r"(?:measurements/reflectance|conditions/mask/l2a_classification)/r(\d+m)/(b\w\w|scl)"


def read(store: Location, opener: Opener) -> list[Part] | None:
    """Open the chosen images of a Sentinel-1 or Sentinel-2 store. Return None for any other dataset."""
    from stillscene.workers.inputs.datasets import arrays_in, group_in

    arrays = arrays_in(store.url, "Zarr", opener.opened_as)
    paths = sorted(arrays, key=lambda path: path.endswith("/scl"))
    bands = {path: band for path in paths if (band := _band(path, store))}
    if not (parts := open_arrays(bands, arrays, "Zarr", opener)):
        return None
    first = next(iter(parts))
    about = (arrays[first].attrs.get("stac_discovery") or {}).get("properties", {})
    tags = without_blanks({"datetime": about.get("start_datetime"), "platform": about.get("platform")})
    if not re.fullmatch(_RADAR, first):
        geometry = _with_stated_crs(parts[first].description.geometry, arrays[first].attrs)
        return [part.described(geometry=geometry, tags=tags) for part in parts.values()]
    points = group_in(store.url, "Zarr", opener.opened_as, f"{first.partition('/')[0]}/conditions/gcp")
    geometry = _gcp_geometry(points, arrays[first])
    placed = [part.described(geometry=geometry, tags=tags) for part in parts.values()]
    needs_tables = opener.options.calibrate or opener.options.subtract_noise
    if "/" in (opener.options.variable or "") and not needs_tables:  # an array that is named by path keeps its axes
        return placed
    tables = [EopfTables(url=store.url, opened_as=opener.opened_as, image=path) for path in parts]
    return [swath_part(placed, tables, None, store, opener)]


def _with_stated_crs(geometry: Geometry, attrs: dict[Any, Any]) -> Geometry:
    """Return the geometry with the CRS in the product's metadata, unless it has one."""
    code = (attrs.get("other_metadata") or {}).get("horizontal_CRS_code")
    return geometry.model_copy(update={"crs": geometry.crs or (code and CRS.from_user_input(code).to_wkt())})


def _band(path: str, store: Location) -> ListedBand | None:
    """Return the band that the array at ``path`` holds, or None if it is not one of the product's images."""
    if (found := re.fullmatch(_RADAR, path)) and (polarisation := polarisation_in(found[1])):
        burst = re.search(r"[IE]W\d(_\d+)?", found[1].partition("_")[2])
        facts = {"missing": (0,), "quantity": "amplitude" if found[2] == "grd" else None}
        return ListedBand(polarisation, store, burst[0] if burst else "", facts)
    if found := re.fullmatch(_OPTICAL, path):
        return ListedBand(found[2].upper(), store, found[1], {"quantity": "flags" if found[2] == "scl" else "optical"})
    return None


def _gcp_geometry(points: Any, image: Any) -> Geometry:
    """Return the ground control points in the Dataset ``points``, in the rows and columns of ``image``."""
    if points is None or not {"longitude", "latitude"} <= {*points.variables}:
        return Geometry()
    x, y = points["longitude"].values, points["latitude"].values
    rows, columns = pixel_positions(points["longitude"], image)
    heights = points["height"].values if "height" in points else np.zeros(x.shape)
    fields = np.broadcast_arrays(rows[:, None], columns, x, y, heights)
    return wgs84_geometry(np.stack(fields, axis=-1).reshape(-1, 5))
