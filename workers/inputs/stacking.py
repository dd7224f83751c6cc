"""Several sources on one grid, described as one scene."""

from collections.abc import Sequence

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.limits import check_size
from stillscene.workers.inputs.opener import Part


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
