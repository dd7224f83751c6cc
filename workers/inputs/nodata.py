"""Which values are missing: as the user says, as each file declares, or as a border of zeros suggests."""

import math
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Literal

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.bands.zero_fill import ZeroFill
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box, working_pixels
from stillscene.filters.core.meaning import ANCILLARY
from stillscene.workers.inputs.border import border_of
from stillscene.workers.inputs.scene import Scene


def with_nodata(scene: Scene, asked: float | Literal["none"] | None, notes: list[str]) -> Scene:
    """Gives each band its missing values, and the scene the one that a result will use."""
    description = scene.description
    if asked is not None:
        if asked != "none" and not can_hold(description.dtype, asked):
            raise InputError(f"nodata={asked:g} cannot occur in {description.dtype}: give a value of that type")
        nodata = None if asked == "none" else asked
        missing = () if nodata is None or math.isnan(nodata) else (nodata,)
        bands = tuple(band.model_copy(update={"missing": missing, "valid_range": None}) for band in description.bands)
        return scene.described(bands=bands, nodata=nodata)
    images = _images(description.bands)
    if not description.has_mask and (borders := _borders(scene, images)):
        notes.append("found a border of zeros that is not declared: taking it as nodata (--nodata none turns this off)")
        scene = scene.described(
            bands=tuple(
                band.model_copy(update={"zero_fill": borders.get(band.source)}) if index in images else band
                for index, band in enumerate(description.bands)
            )
        )
    imaging = [scene.description.bands[index] for index in images]
    declared = (value for band in imaging for value in (*band.missing, *[0] * bool(band.zero_fill)))
    invalid = (
        np.floor(limit) + step
        for band in imaging
        if band.valid_range and description.is_integer
        for limit, step in zip(band.valid_range, (-1, 1), strict=True)
    )
    return scene.described(
        nodata=next(
            (each for each in (*declared, description.nodata, *invalid) if can_hold(description.dtype, each)), None
        )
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


def _borders(scene: Scene, images: list[int]) -> dict[int, ZeroFill]:
    """Gives the border of zeros of each source that has one, and declares neither nodata nor alpha."""
    bands, found = scene.description.bands, {}
    for number in range(len(scene.sources)):
        own = [index for index, band in enumerate(bands) if band.source == number]
        judged = [position for position, index in enumerate(own) if index in images]
        declares = any(can_hold(bands[own[each]].dtype, value) for each in judged for value in bands[own[each]].missing)
        if judged and not declares and not any(bands[index].colour == "alpha" for index in own):
            read = partial(_magnitudes, scene, number, judged)
            if border := border_of(scene.box, read, len(own), bands[own[0]].is_complex):
                found[number] = border
    return found


def _magnitudes(scene: Scene, source: int, bands: list[int], boxes: Sequence[Box]) -> Iterator[np.ndarray]:
    """Gives each box as one plane: the largest magnitude among some bands of a source."""
    for planes in scene.sources[source].read(scene.in_sources(boxes)):
        yield reduce(np.maximum, (np.nan_to_num(abs(working_pixels(planes[band])), nan=1) for band in bands))
