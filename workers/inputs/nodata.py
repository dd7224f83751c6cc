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
from stillscene.filters.core.messages import option
from stillscene.workers.inputs.border import border_of
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.scene import Scene


def with_nodata(scene: Scene, asked: float | Literal["none"] | None, notes: list[str]) -> Scene:
    """Return the scene with each band's missing values settled, and with the nodata value that a result will use.

    ``asked`` is the option ``nodata``, which overrules the files. A border that is found is reported in ``notes``.
    """
    if asked is not None:
        return _with_given_nodata(scene, None if asked == "none" else asked)
    images = _image_indices(scene.description.bands)
    if not scene.description.has_mask and (borders := _borders(scene, images)):
        undo = f"{option('nodata', 'none')} turns this off"
        notes.append(f"found a border of zeros that is not declared: taking it as nodata ({undo})")
        bands = tuple(
            band.model_copy(update={"zero_fill": borders.get(band.source)}) if index in images else band
            for index, band in enumerate(scene.description.bands)
        )
        scene = scene.described(bands=bands)
    return scene.described(nodata=_result_nodata(scene.description, images))


def _with_given_nodata(scene: Scene, nodata: float | None) -> Scene:
    dtype = scene.description.dtype
    if nodata is not None and not can_hold(dtype, nodata):
        raise InputError(f"nodata={nodata:g} cannot occur in {dtype}: give a value of that type", option="nodata")
    missing = () if nodata is None or math.isnan(nodata) else (nodata,)
    bands = tuple(band.model_copy(update={"missing": missing, "valid_range": None}) for band in scene.description.bands)
    return scene.described(bands=bands, nodata=nodata)


def _result_nodata(description: Description, images: list[int]) -> float | None:
    """Return the first that the scene's type can hold of: an image's fill, the file's nodata, an invalid value."""
    declared: list[float] = []
    invalid: list[float] = []
    for band in (description.bands[index] for index in images):
        declared += [*band.missing, 0] if band.zero_fill else band.missing
        if band.valid_range and description.is_integer:
            invalid += [np.floor(band.valid_range[0]) - 1, np.floor(band.valid_range[1]) + 1]
    return next((each for each in (*declared, description.nodata, *invalid) if can_hold(description.dtype, each)), None)


def can_hold(dtype: str, value: float | None) -> bool:
    """Tell whether ``value`` can be stored in ``dtype``. Float types hold NaN and infinity, and no type holds None."""
    if value is None:
        return False
    if np.dtype(dtype).kind in "iu":
        return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    return not float(np.finfo(dtype).max) < abs(value) < math.inf


def _image_indices(bands: tuple[Band, ...]) -> list[int]:
    """Return the indices of the bands that are not plainly ancillary, or if all are, of those that are not flags.

    Zero is an ordinary value of flags, and they have a fill value of their own.
    """

    def quantity(band: Band) -> str | None:
        is_alone = all(other is band or other.file != band.file for other in bands)
        return next((clue.quantity for clue in words.clues(band, is_alone) if clue.is_firm), None)

    quantities = list(map(quantity, bands))
    images = [index for index, each in enumerate(quantities) if each not in ANCILLARY]
    return images or [index for index, each in enumerate(quantities) if each != "flags"]


def _borders(scene: Scene, images: list[int]) -> dict[int, ZeroFill]:
    """Return the borders of zeros by the number of their source. One that declares nodata or alpha has none."""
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
    """Yield each box as one (y, x) plane: the largest magnitude among some bands of a source."""
    for planes in scene.sources[source].read(scene.in_sources(boxes)):
        yield reduce(np.maximum, (np.nan_to_num(abs(working_pixels(planes[band])), nan=1) for band in bands))
