"""From a path or URL to a scene: which reader, which part, and which pixels are missing."""

import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.survey import sample_boxes
from stillscene.workers.inputs.description import Description, Record
from stillscene.workers.inputs.labelled import labelled_sources
from stillscene.workers.inputs.raster import raster_source
from stillscene.workers.inputs.scene import Scene, Source
from stillscene.workers.inputs.selection import chosen_window, cropped
from stillscene.workers.inputs.zeros import has_zero_border
from stillscene.workers.storage.location import Location

_SIGNATURES = {b"\x89HDF": "HDF5", b"CDF\x01": "NetCDF", b"CDF\x02": "NetCDF", b"\x93NUM": "NumPy"}
_PRODUCT_INDEXES = r"manifest\.safe", r"(.*/)?DIM_[^/]*\.xml", r"(.*/)?metadata\.dim"
_ENVI_DATA = "", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin"


class Selection(Record):
    variable: str | None = None
    bands: str | None = None
    window: str | None = None
    nodata: float | Literal["none"] | None = None  # overrules what the scene declares


def open_scene(locations: Sequence[Location], selection: Selection, notes: list[str]) -> Scene:
    """Several locations are co-registered images."""
    sources = tuple(source for location in locations for source in _sources(location, selection))
    whole = _stacked([source.describe() for source in sources])
    window = chosen_window(selection.window, Box.of(whole.shape))
    scene = Scene(sources=sources, window=window, description=cropped(whole, window))
    if whole.alpha is not None and not _is_opacity(scene):
        notes.append("the last band is marked as alpha but looks like an image, so it is filtered with the others")
        scene = _described(scene, bands=(*whole.bands[:-1], whole.bands[-1].model_copy(update={"colour": "undefined"})))
    if selection.nodata is not None:
        scene = _described(
            scene, bands=tuple(band.model_copy(update={"missing": ()}) for band in scene.description.bands)
        )
    return _described(scene, nodata=_nodata(scene, selection, notes))


def _described(scene: Scene, **changes: object) -> Scene:
    return scene.model_copy(update={"description": scene.description.model_copy(update=changes)})


def _is_opacity(scene: Scene) -> bool:
    """GDAL calls any fourth band of bytes alpha, near infrared too. Opacity is mostly clear or mostly one value."""
    values = np.concatenate([window[-1].ravel() for window in scene.windows(sample_boxes(*scene.box.shape, 4))])
    return bool(np.mean((values == 0) | (values == values.max())) > 0.7)


def main_file(location: Location) -> tuple[Location, str]:
    """The file or store to open for what a user named, and its kind: GDAL's, or a kind of labelled array."""
    if (size := location.size()) is not None:
        if location.suffix == ".hdr":
            stem = location.url[:-4]
            candidates = (Location(stem + case(suffix)) for suffix in _ENVI_DATA for case in (str.lower, str.upper))
            return next((file for file in candidates if file.size()), location), "GDAL"
        if not size:
            raise InputError(f"{location} is empty: fetch it again")
        return location, _SIGNATURES.get(location.read(0, min(size, 4)), "GDAL")
    if any((location / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
        return location, "Zarr"
    if not location.exists():
        raise InputError(f"{location} does not exist: check the path")
    names = location.files_near_top()
    for pattern in _PRODUCT_INDEXES:
        if len(indexes := sorted(name for name in names if re.fullmatch(pattern, name, re.IGNORECASE))) == 1:
            return location / indexes[0], "GDAL"
        if indexes:
            raise InputError(f"{location} holds several products: name one of {', '.join(indexes[:20])}")
    if any(name.endswith("/.zarray") for name in names):
        return location, "Zarr"
    raise InputError(f"{location} is a folder but no Zarr store, SAFE or DIMAP product: name the scene's file")


def _sources(location: Location, selection: Selection) -> Sequence[Source]:
    file, kind = main_file(location)
    if kind == "GDAL":
        return [raster_source(file, selection.variable, selection.bands)]
    return labelled_sources(file, kind, selection.variable, selection.bands)


def _stacked(parts: Sequence[Description]) -> Description:
    first = parts[0]
    for other in parts[1:]:
        if other.shape[1:] != first.shape[1:]:
            raise InputError(
                f"the images differ in shape, {first.height}×{first.width} and {other.height}×{other.width}: "
                "co-register them to one grid first"
            )
        if other.is_complex != first.is_complex or max(first.layers, other.layers) > 1:
            raise InputError(
                "the images cannot be bands of one scene: give two that are both complex, or both real, of one date "
                "each"
            )
    dtype = np.result_type(*(part.dtype for part in parts)).name
    return first.model_copy(update={"dtype": dtype, "bands": tuple(band for part in parts for band in part.bands)})


def _nodata(scene: Scene, selection: Selection, notes: list[str]) -> float | None:
    description, asked = scene.description, selection.nodata
    if asked == "none":
        return None
    if asked is not None:
        if not _can_hold(description, asked):
            raise InputError(f"nodata={asked:g} cannot occur in {description.dtype}: give a value of that type")
        return asked
    declared = (
        description.nodata if description.nodata is not None and _can_hold(description, description.nodata) else None
    )
    if declared is not None and not math.isnan(declared):  # xarray declares NaN unasked
        return declared
    if not description.has_mask and description.alpha is None and has_zero_border(scene.box, scene.read):
        notes.append("found a border of zeros that is not declared: taking 0 as nodata (--nodata none turns this off)")
        return 0
    return declared


def _can_hold(description: Description, value: float) -> bool:
    if description.is_integer:
        return float(value).is_integer() and np.iinfo(description.dtype).min <= value <= np.iinfo(description.dtype).max
    return not float(np.finfo(description.dtype).max) < abs(value) < math.inf
