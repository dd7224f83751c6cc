"""The Zarr products of the Copernicus EOPF, whose images lie in groups called measurements."""

import re
from typing import Any

import numpy as np
from rasterio.crs import CRS

from stillscene.filters.bands.words import polarisation_in
from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.sentinel_1.tables import EopfTables, pixel_positions
from stillscene.workers.products.choosing import Listed, without_blanks
from stillscene.workers.products.safe import joined
from stillscene.workers.products.variables import chosen_arrays
from stillscene.workers.storage.location import Location

_RADAR = r"([^/]+)/measurements/(grd|slc)"
_OPTICAL = r"(?:measurements/reflectance|conditions/mask/l2a_classification)/r(\d+m)/(b\w\w|scl)"


def read(store: Location, kind: str, opener: Opener) -> list[Part] | None:
    from stillscene.workers.inputs.datasets import arrays_in, group_in

    if kind != "Zarr":
        return None
    arrays = arrays_in(store.url, kind, opener.opened_as)
    paths = sorted(arrays, key=lambda path: path.endswith("/scl"))
    bands = {path: band for path in paths if (band := _band(path, store))}
    if not (parts := chosen_arrays(bands, arrays, kind, opener)):
        return None
    first = next(iter(parts))
    about = (arrays[first].attrs.get("stac_discovery") or {}).get("properties", {})
    tags = without_blanks({"datetime": about.get("start_datetime"), "platform": about.get("platform")})
    if not re.fullmatch(_RADAR, first):
        code = (arrays[first].attrs.get("other_metadata") or {}).get("horizontal_CRS_code")
        own = parts[first].description.geometry
        geometry = own.model_copy(update={"crs": own.crs or (code and CRS.from_user_input(code).to_wkt())})
        return [part.described(geometry=geometry, tags=tags) for part in parts.values()]
    points = group_in(store.url, kind, opener.opened_as, f"{first.partition('/')[0]}/conditions/gcp")
    placed = [part.described(geometry=_tied(points, arrays[first]), tags=tags) for part in parts.values()]
    selection = opener.selection
    if selection.subtract_noise:
        raise InputError(f"the noise of {store} cannot be read: leave --subtract-noise out, or give the SAFE product")
    if "/" in (selection.variable or "") and not selection.calibrate:  # an array that is named keeps its own axes
        return placed
    tables = [EopfTables(url=store.url, opened_as=opener.opened_as, image=path) for path in parts]
    return [joined(placed, tables, None, store, opener)]


def _band(path: str, store: Location) -> Listed | None:
    if (found := re.fullmatch(_RADAR, path)) and (polarisation := polarisation_in(found[1])):
        burst = re.search(r"[IE]W\d(_\d+)?", found[1].partition("_")[2])
        facts = {"missing": (0,), "quantity": "amplitude" if found[2] == "grd" else None}
        return Listed(polarisation, store, burst[0] if burst else "", facts)
    if found := re.fullmatch(_OPTICAL, path):
        return Listed(found[2].upper(), store, found[1], {"quantity": "flags" if found[2] == "scl" else "optical"})
    return None


def _tied(points: Any, image: Any) -> Geometry:
    if points is None or not {"longitude", "latitude"} <= {*points.variables}:
        return Geometry()
    x, y = points["longitude"].values, points["latitude"].values
    rows, columns = pixel_positions(points["longitude"], image)
    heights = points["height"].values if "height" in points else np.zeros(x.shape)
    fields = np.broadcast_arrays(rows[:, None], columns, x, y, heights)
    gcps = tuple(map(tuple, np.stack(fields, axis=-1).reshape(-1, 5).tolist()))
    return Geometry(gcps=gcps, gcp_crs=CRS.from_epsg(4326).to_wkt())
