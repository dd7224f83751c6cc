"""From a path or URL to a scene: which reader, which part, and which pixels are missing."""

import re
from collections.abc import Sequence

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.labelled import labelled_sources
from stillscene.workers.inputs.limits import check_size
from stillscene.workers.inputs.nodata import with_nodata
from stillscene.workers.inputs.raster import raster_source
from stillscene.workers.inputs.scene import Scene, Source
from stillscene.workers.inputs.selection import Selection, chosen_window, cropped
from stillscene.workers.storage.location import Location

_SIGNATURES = {b"\x89HDF": "HDF5", b"CDF\x01": "NetCDF", b"CDF\x02": "NetCDF", b"\x93NUM": "NumPy"}
_PRODUCT_INDEXES = r"manifest\.safe", r"(.*/)?DIM_[^/]*\.xml", r"(.*/)?metadata\.dim"
_ENVI_DATA = "", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin"
_MATRIX_ELEMENT = r"[CT][1-4][1-4](_real|_imag)?\.(bin|img)"


def open_scene(locations: Sequence[Location], selection: Selection, notes: list[str]) -> Scene:
    """Several locations are co-registered images, whose bands follow one another."""
    opened = [(location, source) for location in locations for source in _sources(location, selection)]
    whole = _stacked([(location, source.describe()) for location, source in opened])
    window = chosen_window(selection.window, Box.of(whole.shape))
    scene = Scene(sources=tuple(source for _, source in opened), window=window, description=cropped(whole, window))
    return with_nodata(scene, selection.nodata, notes)


def member_files(location: Location) -> list[Location]:
    """Gives the files of a folder that holds a matrix, one for each element. Anything else stands for itself."""
    if location.is_web or location.suffix == ".zarr" or location.size() is not None or not location.exists():
        return [location]
    names = sorted(name for name in location.files_near_top() if re.fullmatch(_MATRIX_ELEMENT, name))
    return [location / name for name in sorted(names, key=lambda name: (name[:3], "imag" in name))] or [location]


def main_file(location: Location) -> tuple[Location, str]:
    """Gives the file or store to open for what a user named, and its kind: GDAL's, or a kind of labelled array."""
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
        if selection.band_axis is not None:
            raise InputError(f"{location} says itself where its bands are: leave --band-axis out")
        return [raster_source(file, selection.variable, selection.bands)]
    return labelled_sources(file, kind, selection)


def _stacked(parts: Sequence[tuple[Location, Description]]) -> Description:
    (first_place, first), descriptions = parts[0], [description for _, description in parts]
    for place, other in parts[1:]:
        if other.shape[1:] != first.shape[1:]:
            raise InputError(
                f"the images differ in shape, {first.height}×{first.width} and {other.height}×{other.width}: "
                "co-register them to one grid first"
            )
        if not _is_one_grid(first, other):
            raise InputError(
                f"{first_place.name} and {place.name} lie on different grids: co-register them to one grid first"
            )
    places = {place for place, _ in parts}
    is_told_by_folder = len({place.name for place in places}) < len(places)
    names = {place: f"{place.parent.name}/{place.name}" if is_told_by_folder else place.name for place in places}
    bands = tuple(
        band.model_copy(update={"source": source, "file": names[place]})
        for source, (place, description) in enumerate(parts)
        for band in description.bands
    )
    check_size(first_place, len(bands), first.height, first.width)
    is_one_file = len(places) == 1
    return first.model_copy(
        update={
            "dtype": np.result_type(*(each.dtype for each in descriptions)).name,
            "bands": bands,
            "has_mask": any(each.has_mask for each in descriptions),
            "stored_tile": max((each.stored_tile for each in descriptions), key=lambda tile: tile[0] * tile[1]),
            # What one variable says of itself is not true of the others.
            "tags": {
                key: value
                for key, value in first.tags.items()
                if not is_one_file
                or all(key in each.tags and str(each.tags[key]) == str(value) for each in descriptions)
            },
        }
    )


def _is_one_grid(first: Description, other: Description) -> bool:
    """Whether the corners agree within a tenth of a pixel, as far as both images say where they lie."""
    ours, theirs = first.geometry, other.geometry
    if not (ours.transform and theirs.transform):
        return True
    if ours.crs and theirs.crs and CRS.from_wkt(ours.crs) != CRS.from_wkt(theirs.crs):
        return False
    to_ours = ~Affine(*ours.transform) * Affine(*theirs.transform)
    corners = (0, 0), (first.width, 0), (0, first.height)
    return all(np.allclose(to_ours * corner, corner, rtol=0, atol=0.1) for corner in corners)
