"""NISAR's and OPERA's HDF5, in which a few images lie among many tables."""

import re
from itertools import product
from typing import Any

import numpy as np
from rasterio.crs import CRS

from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import Listed
from stillscene.workers.products.variables import chosen_arrays
from stillscene.workers.storage.location import Location

_GROUP = r"science/([LS]SAR)/\w+/(?:swaths|grids)/(frequency[AB])|data"
_CHANNEL = r"[HVRL][HV]"
_MOST_POINTS = 21  # along each axis


def read(file: Location, kind: str, opener: Opener) -> list[Part] | None:
    from stillscene.workers.inputs.datasets import arrays_in, group_in

    if kind != "HDF5":
        return None
    arrays = arrays_in(file.url, kind, opener.opened_as)
    places = {path: re.fullmatch(rf"(?:{_GROUP})/(\w+)", path) for path in arrays}
    images = {
        path: found for path, found in places.items() if found and re.fullmatch(rf"({_CHANNEL}){{1,2}}", found[3])
    }
    shapes = {path.rpartition("/")[0]: arrays[path].shape for path in images}
    has_both_bands = len({found[1] for found in images.values()}) > 1
    bands = {
        path: Listed(name, file, f"{found[1]}/" * has_both_bands + (found[2] or "data"), _facts(name), is_extra)
        for path, found in sorted(places.items(), key=lambda item: item[0] not in images)
        if found and shapes.get(path.rpartition("/")[0]) == arrays[path].shape
        for name, is_extra in [(found[3], path not in images and found[3] != "mask")]
    }
    if not (parts := chosen_arrays(bands, arrays, kind, opener)):
        return None

    def group(path: str) -> Any:
        return group_in(file.url, kind, opener.opened_as, path)

    path = next(iter(parts))
    changes: dict[str, Any] = {
        "tags": {"PRODUCT_TYPE": "SAR"} | _start(group(f"{path[:12]}/identification") or group("identification"))
    }
    if "/swaths/" in path:
        root, swath = path.partition("/swaths/")[0], group(path.rpartition("/")[0])
        changes["geometry"] = _tied(group(f"{root}/metadata/geolocationGrid"), group(f"{root}/swaths"), swath)
    return [part.described(**changes) for part in parts.values()]


def _facts(name: str) -> dict[str, Any]:
    if name == "mask":
        return {"quantity": "flags"}
    if re.fullmatch(rf"({_CHANNEL})\1", name):
        return {"quantity": "intensity", "units": None}
    return {"units": None} if re.fullmatch(rf"({_CHANNEL}){{1,2}}", name) else {"quantity": "other"}


def _start(identification: Any) -> dict[str, str]:
    names = (name for name in ("zeroDopplerStartTime", "zero_doppler_start_time") if name in (identification or ()))
    began = next((identification[name].values.item() for name in names), None)
    return {"datetime": began.decode() if isinstance(began, bytes) else began} if began else {}


def _tied(cube: Any, swaths: Any, swath: Any) -> Geometry:
    """Gives control points from the layer of the geolocation cube that is nearest the ellipsoid."""
    needed = {"coordinateX", "coordinateY", "epsg", "heightAboveEllipsoid", "zeroDopplerTime", "slantRange"}
    if cube is None or not needed <= {*cube.variables} or "zeroDopplerTime" not in swaths or "slantRange" not in swath:
        return Geometry()
    layer = int(abs(heights := cube["heightAboveEllipsoid"].values).argmin())
    x, y = (cube[name][layer].values for name in ("coordinateX", "coordinateY"))
    rows, columns = (
        (cube[name].values - own[0]) / np.diff(own).mean() + 0.5
        for name, own in (
            ("zeroDopplerTime", swaths["zeroDopplerTime"].values),
            ("slantRange", swath["slantRange"].values),
        )
    )
    kept = (np.unique(np.linspace(0, count - 1, _MOST_POINTS).astype(int)) for count in x.shape)
    points = tuple(
        (float(rows[row]), float(columns[column]), float(x[row, column]), float(y[row, column]), float(heights[layer]))
        for row, column in product(*kept)
        if np.isfinite(x[row, column] + y[row, column])
    )
    return Geometry(gcps=points, gcp_crs=CRS.from_epsg(int(cube["epsg"])).to_wkt()) if len(points) > 2 else Geometry()
