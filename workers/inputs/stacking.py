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

_DATE_TAGS = (
    "datetime",
    "ACQUISITION_START_TIME",
    "ZERO_DOPPLER_START_TIME",
    "SENSING_TIME",
    "time_coverage_start",
    "ACQUISITION_DATE",
    "DATE",
    "date",
)


def stacked(sources: Sequence[Part]) -> Description:
    parts = [(each.file, each.description) for each in sources]
    (first_place, first), descriptions = parts[0], [description for _, description in parts]
    for place, other in parts[1:]:
        if other.shape[1:] != first.shape[1:]:
            raise InputError(
                f"the images differ in shape, {first.height}×{first.width} and {other.height}×{other.width}: "
                "co-register them to one grid first"
            )
        if not is_one_grid(first, other):
            raise InputError(
                f"{first_place.name} and {place.name} lie on different grids: co-register them to one grid first"
            )
    places = {place for place, _ in parts}
    is_told_by_folder = len({place.name for place in places}) < len(places)
    names = {place: f"{place.parent.name}/{place.name}" if is_told_by_folder else place.name for place in places}
    bands = tuple(
        _dated(
            band.model_copy(update={"source": source, "file": names[place]}),
            description.tags if len(places) > 1 else {},
        )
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
            "tile_bytes": max(each.tile_bytes for each in descriptions),
            # What one variable says of itself is not true of the others.
            "tags": {
                key: value
                for key, value in first.tags.items()
                if not is_one_file
                or all(key in each.tags and str(each.tags[key]) == str(value) for each in descriptions)
            },
        }
    )


def aligned(parts: Sequence[Part], notes: list[str]) -> list[Part]:
    """Gives parts that lie whole pixels apart the extent that holds them all. Any others are left to be refused."""
    first = parts[0].description
    sources = [part.source for part in parts if isinstance(part.source, RasterSource | LabelledSource)]
    if (
        len(sources) < len(parts)
        or not first.geometry.transform
        or not all(part.description.geometry.transform for part in parts)
    ):
        return list(parts)
    places = []
    for part in parts:
        own = part.description
        left, top = map(round, ~Affine(*first.geometry.transform) * (own.geometry.transform or ())[2::3])
        places.append(place := Box(top, left, top + own.height, left + own.width))
        if not is_one_grid(cropped(first, place), own):
            raise InputError(
                f"{parts[0].file.name} and {part.file.name} lie on different grids: co-register them to one grid first"
            )
        if not all(place.clipped(places[0]).shape):
            raise InputError(f"{parts[0].file.name} and {part.file.name} do not overlap: give the dates of one place")
    if len({*places}) == 1:
        return list(parts)
    tops, lefts, bottoms, rights = zip(*places, strict=True)
    whole = cropped(first, union := Box(min(tops), min(lefts), max(bottoms), max(rights)))
    notes.append(
        f"the files differ in extent, so they are aligned in the {whole.height}×{whole.width} pixels that hold them all"
    )
    shared = {"height": whole.height, "width": whole.width, "geometry": whole.geometry, "has_mask": True}
    return [
        part.described(**shared)._replace(
            source=PlacedSource(
                url=source.url,
                inner=source,
                place=place.relative_to(union),
                dtypes=tuple(band.dtype for band in part.description.bands),
            )
        )
        for part, source, place in zip(parts, sources, places, strict=True)
    ]


def _dated(band: Band, tags: dict[str, Any]) -> Band:
    """Gives a band the date in its file's tags, unless a name has one."""
    stated = (words.date_in(str(tags[key])) for key in _DATE_TAGS if key in tags)
    return band if words.date_of(band) else band.model_copy(update={"date": next(filter(None, stated), None)})


def is_one_grid(first: Description, other: Description) -> bool:
    """Whether the corners agree within a tenth of a pixel, as far as both images say where they lie."""
    ours, theirs = first.geometry, other.geometry
    if not (ours.transform and theirs.transform):
        return True
    if ours.crs and theirs.crs and CRS.from_wkt(ours.crs) != CRS.from_wkt(theirs.crs):
        return False
    to_ours = ~Affine(*ours.transform) * Affine(*theirs.transform)
    corners = (0, 0), (first.width, 0), (0, first.height)
    return all(np.allclose(to_ours * corner, corner, rtol=0, atol=0.1) for corner in corners)
