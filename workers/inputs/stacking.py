"""Several sources on one grid, described as one scene."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.inputs.limits import check_size
from stillscene.workers.inputs.opener import Part
from stillscene.workers.inputs.placed import PlacedSource
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.selection import cropped

_DATE_TAGS = (  # in order of preference
    *("datetime", "ACQUISITION_START_TIME", "ZERO_DOPPLER_START_TIME", "SENSING_TIME", "time_coverage_start"),
    *("ACQUISITION_DATE", "DATE", "date"),
)


def stacked(parts: Sequence[Part]) -> Description:
    """Return the description of the parts as one scene. Raise ``InputError`` unless they share one grid."""
    descriptions = [part.description for part in parts]
    first = descriptions[0]
    for part, other in zip(parts[1:], descriptions[1:], strict=True):
        if other.shape[1:] != first.shape[1:]:
            shapes = f"{first.height}×{first.width} and {other.height}×{other.width}"
            raise InputError(f"the images differ in shape, {shapes}: co-register them to one grid first")
        if not is_one_grid(first, other):
            raise _different_grids(parts[0], part)
    bands = _stacked_bands(parts)
    check_size(parts[0].file, len(bands), first.height, first.width)
    changes = {
        "dtype": np.result_type(*(each.dtype for each in descriptions)).name,
        "bands": bands,
        "has_mask": any(each.has_mask for each in descriptions),
        "stored_tile": max((each.stored_tile for each in descriptions), key=lambda tile: tile[0] * tile[1]),
        "tile_bytes": max(each.tile_bytes for each in descriptions),
        "tags": _shared_tags(descriptions) if len({part.file for part in parts}) == 1 else dict(first.tags),
    }
    return first.model_copy(update=changes)


def _different_grids(first: Part, other: Part) -> InputError:
    names = f"{first.file.name} and {other.file.name}"
    return InputError(f"{names} lie on different grids: co-register them to one grid first")


def _stacked_bands(parts: Sequence[Part]) -> tuple[Band, ...]:
    """Return the bands of all parts, each with its source's number, its file's name and, of several files, its date."""
    files = {part.file for part in parts}
    names_repeat = len({file.name for file in files}) < len(files)
    bands = []
    for number, (file, _, description) in enumerate(parts):
        origin = {"source": number, "file": f"{file.parent.name}/{file.name}" if names_repeat else file.name}
        tags = description.tags if len(files) > 1 else {}
        bands += [_dated(band.model_copy(update=origin), tags) for band in description.bands]
    return tuple(bands)


def _shared_tags(descriptions: Sequence[Description]) -> dict[str, Any]:
    """Return the tags on which the variables of one file agree. The others describe only their own variable."""
    return {
        key: value
        for key, value in descriptions[0].tags.items()
        if all(key in each.tags and str(each.tags[key]) == str(value) for each in descriptions)
    }


def aligned(parts: Sequence[Part], notes: list[str]) -> list[Part]:
    """Return parts that lie whole pixels apart, each extended with masked pixels to the extent that holds them all.

    If any has no affine transform, or cannot be extended, they are returned as they are for ``stacked`` to judge.
    """
    sources = [part.source for part in parts if isinstance(part.source, RasterSource | LabelledSource)]
    if len(sources) < len(parts) or not all(part.description.geometry.transform for part in parts):
        return list(parts)
    places = [_place_of(part, parts[0]) for part in parts]
    if len(set(places)) == 1:
        return list(parts)
    tops, lefts, bottoms, rights = zip(*places, strict=True)
    union = Box(min(tops), min(lefts), max(bottoms), max(rights))
    whole = cropped(parts[0].description, union)
    size = f"{whole.height}×{whole.width}"
    notes.append(f"the files differ in extent, so they are aligned in the {size} pixels that hold them all")
    shared = {"height": whole.height, "width": whole.width, "geometry": whole.geometry, "has_mask": True}
    extended = []
    for part, source, place in zip(parts, sources, places, strict=True):
        dtypes = tuple(band.dtype for band in part.description.bands)
        placed = PlacedSource(url=source.url, inner=source, place=place.relative_to(union), dtypes=dtypes)
        extended.append(part.described(**shared)._replace(source=placed))
    return extended


def _place_of(part: Part, first: Part) -> Box:
    """Return where a part lies on the first one's grid. Raise ``InputError`` if it is off that grid or apart."""
    own, reference = part.description, first.description
    left, top = map(round, ~Affine(*reference.geometry.transform or ()) * (own.geometry.transform or ())[2::3])
    place = Box(top, left, top + own.height, left + own.width)
    if not is_one_grid(cropped(reference, place), own):
        raise _different_grids(first, part)
    if not all(place.clipped(Box.of(reference.shape)).shape):
        raise InputError(f"{first.file.name} and {part.file.name} do not overlap: give the dates of one place")
    return place


def _dated(band: Band, tags: dict[str, Any]) -> Band:
    """Return the band with the date in its file's ``tags``, unless it already has one, such as in its name."""
    stated = (words.date_in(str(tags[key])) for key in _DATE_TAGS if key in tags)
    return band if words.date_of(band) else band.model_copy(update={"date": next(filter(None, stated), None)})


def is_one_grid(first: Description, other: Description) -> bool:
    """Tell whether two images' corners agree within a tenth of a pixel, as far as both are georeferenced."""
    ours, theirs = first.geometry, other.geometry
    if not (ours.transform and theirs.transform):
        return True
    if ours.crs and theirs.crs and CRS.from_wkt(ours.crs) != CRS.from_wkt(theirs.crs):
        return False
    to_ours = ~Affine(*ours.transform) * Affine(*theirs.transform)
    corners = (0, 0), (first.width, 0), (0, first.height)
    return all(np.allclose(to_ours * corner, corner, rtol=0, atol=0.1) for corner in corners)
