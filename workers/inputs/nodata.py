"""Which values are missing: as the user says, as each file declares, or as a border of zeros suggests."""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.meaning import ANCILLARY
from stillscene.workers.inputs.scene import Scene

_SEGMENT, _SEGMENTS = 256, 5
_BORDER = 24  # zeros in a row along the scene's edge; clipped noise gives far fewer


def with_nodata(scene: Scene, asked: float | Literal["none"] | None, notes: list[str]) -> Scene:
    """Gives each band its missing values, and the scene the one that a result will use."""
    description = scene.description
    if asked is not None:
        if asked != "none" and not can_hold(description.dtype, asked):
            raise InputError(f"nodata={asked:g} cannot occur in {description.dtype}: give a value of that type")
        nodata = None if asked == "none" else asked
        missing = () if nodata is None or math.isnan(nodata) else (nodata,)
        bands = tuple(band.model_copy(update={"missing": missing}) for band in description.bands)
        return scene.described(bands=bands, nodata=nodata)
    images = _images(description.bands)
    if not description.has_mask and (bordered := _bordered_sources(scene, images)):
        notes.append("found a border of zeros that is not declared: taking 0 as nodata (--nodata none turns this off)")
        scene = scene.described(
            bands=tuple(
                band.model_copy(update={"missing": (0,)}) if band.source in bordered and index in images else band
                for index, band in enumerate(description.bands)
            )
        )
    declared = (value for index in images for value in scene.description.bands[index].missing)
    return scene.described(
        nodata=next((each for each in (*declared, description.nodata) if can_hold(description.dtype, each)), None)
    )


def can_hold(dtype: str, value: float | None) -> bool:
    if value is None:
        return False
    if np.dtype(dtype).kind in "iu":
        return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    return not float(np.finfo(dtype).max) < abs(value) < math.inf


def _images(bands: tuple[Band, ...]) -> list[int]:
    """Leaves out what is plainly no image: zero is an ordinary flag, and flags have a fill of their own."""

    def quantity(band: Band) -> str | None:
        is_alone = all(other is band or other.file != band.file for other in bands)
        return next((clue.quantity for clue in words.clues(band, is_alone) if clue.is_firm), None)

    quantities = list(map(quantity, bands))
    images = [index for index, each in enumerate(quantities) if each not in ANCILLARY]
    return images or [index for index, each in enumerate(quantities) if each != "flags"]


def _bordered_sources(scene: Scene, images: list[int]) -> set[int]:
    """Finds the sources that declare nothing and have a border of zeros, in a few stretches of each edge."""
    bands, (height, width) = scene.description.bands, scene.box.shape

    def stretches(length: int) -> list[tuple[int, int]]:
        starts = np.linspace(0, max(length - _SEGMENT, 0), min(_SEGMENTS, -(-length // _SEGMENT))).astype(int).tolist()
        return [(start, min(start + _SEGMENT, length)) for start in starts]

    boxes = [Box(y, left, y + 1, right) for y in (0, height - 1) for left, right in stretches(width)]
    boxes += [Box(top, x, bottom, x + 1) for x in (0, width - 1) for top, bottom in stretches(height)]
    found = set()
    for number, source in enumerate(scene.sources):
        own = [index for index, band in enumerate(bands) if band.source == number]
        judged = [position for position, index in enumerate(own) if index in images]
        declares = any(can_hold(bands[own[each]].dtype, value) for each in judged for value in bands[own[each]].missing)
        if judged and not declares and not any(bands[index].colour == "alpha" for index in own):
            edges = source.read(scene.in_sources(sorted(boxes)))
            lines = [np.all([planes[each] == 0 for each in judged], axis=0).ravel() for planes in edges]
            if any(len(line) >= _BORDER and sliding_window_view(line, _BORDER).all(axis=1).any() for line in lines):
                found.add(number)
    return found
