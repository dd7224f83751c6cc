"""NISAR's and OPERA's HDF5, in which a few images lie among many tables."""

import re
from functools import partial
from typing import Any

import numpy as np
from rasterio.crs import CRS

from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import ListedBand, open_arrays
from stillscene.workers.products.control_points import spread_indices
from stillscene.workers.storage.location import Location

_GROUP = r"science/([LS]SAR)/\w+/(?:swaths|grids)/(frequency[AB])|data"
_CHANNEL = r"[HVRL][HV]"
_IMAGE = rf"({_CHANNEL}){{1,2}}"  # a polarisation such as HV, or a covariance term such as HHHV


def read(file: Location, opener: Opener) -> list[Part] | None:
    """Open the chosen images of a NISAR or OPERA file. Return None for any other dataset."""
    from stillscene.workers.inputs.datasets import arrays_in, group_in

    arrays = arrays_in(file.url, "HDF5", opener.opened_as)
    if not (parts := open_arrays(_bands(arrays, file), arrays, "HDF5", opener)):
        return None
    group = partial(group_in, file.url, "HDF5", opener.opened_as)
    path = next(iter(parts))
    identification = group(f"{path[: len('science/LSAR')]}/identification") or group("identification")
    changes: dict[str, Any] = {"tags": {"PRODUCT_TYPE": "SAR"} | _start_tag(identification)}
    if "/swaths/" in path:
        root, swath = path.partition("/swaths/")[0], group(path.rpartition("/")[0])
        changes["geometry"] = _gcp_geometry(group(f"{root}/metadata/geolocationGrid"), group(f"{root}/swaths"), swath)
    return [part.described(**changes) for part in parts.values()]


def _bands(arrays: dict[str, Any], file: Location) -> dict[str, ListedBand]:
    """Return the images, and then the other layers on their grids, by their paths."""
    layers = {path: found for path in arrays if (found := re.fullmatch(rf"(?:{_GROUP})/(\w+)", path))}
    images = {path: found for path, found in layers.items() if re.fullmatch(_IMAGE, found[3])}
    shapes = {path.rpartition("/")[0]: arrays[path].shape for path in images}
    has_l_and_s_band = len({found[1] for found in images.values()}) > 1
    bands = {}
    for path, found in (images | layers).items():
        instrument, frequency, name = found.groups()
        if shapes.get(path.rpartition("/")[0]) == arrays[path].shape:
            grid = f"{instrument}/{frequency or 'data'}" if has_l_and_s_band else frequency or "data"
            bands[path] = ListedBand(name, file, grid, _facts(name), is_extra=path not in images and name != "mask")
    return bands


def _facts(name: str) -> dict[str, Any]:
    """Return the fields of a ``Band`` that a layer's name implies. A term such as HHHH is an intensity."""
    if name == "mask":
        return {"quantity": "flags"}
    if re.fullmatch(rf"({_CHANNEL})\1", name):
        return {"quantity": "intensity", "units": None}
    return {"units": None} if re.fullmatch(_IMAGE, name) else {"quantity": "other"}


def _start_tag(identification: Any) -> dict[str, str]:
    """Return the start of the acquisition as a ``datetime`` tag, if the identification group has it."""
    names = (name for name in ("zeroDopplerStartTime", "zero_doppler_start_time") if name in (identification or ()))
    began = next((identification[name].values.item() for name in names), None)
    return {"datetime": began.decode() if isinstance(began, bytes) else began} if began else {}


def _gcp_geometry(cube: Any, swaths: Any, swath: Any) -> Geometry:
    """Return ground control points from the layer of the geolocation cube that is nearest the ellipsoid."""
    needed = {"coordinateX", "coordinateY", "epsg", "heightAboveEllipsoid", "zeroDopplerTime", "slantRange"}
    if cube is None or not needed <= {*cube.variables} or "zeroDopplerTime" not in swaths or "slantRange" not in swath:
        return Geometry()

    def pixel_positions(axis: str, group: Any) -> np.ndarray:
        return (cube[axis].values - group[axis].values[0]) / np.diff(group[axis].values).mean() + 0.5

    heights = cube["heightAboveEllipsoid"].values
    layer = int(abs(heights).argmin())
    x, y = cube["coordinateX"][layer].values, cube["coordinateY"][layer].values
    rows, columns = pixel_positions("zeroDopplerTime", swaths), pixel_positions("slantRange", swath)
    points = tuple(
        (float(rows[row]), float(columns[column]), float(x[row, column]), float(y[row, column]), float(heights[layer]))
        for row, column in spread_indices(x.shape)
        if np.isfinite(x[row, column] + y[row, column])
    )
    return Geometry(gcps=points, gcp_crs=CRS.from_epsg(int(cube["epsg"])).to_wkt()) if len(points) > 2 else Geometry()
