"""Which bands are filtered together, which are copied, and which are refused."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band, meaning_option, named
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.joint import OnMatrices
from stillscene.filters.core.meaning import ANCILLARY, BRIGHTNESS, PARTS, QUANTITIES, RADAR, Meaning, Quantity
from stillscene.filters.core.messages import option
from stillscene.filters.recipes.group import Image, is_complex_image
from stillscene.filters.speckle.band_filter import AnyValuesFilter

DESCRIPTIONS: dict[Quantity, str] = {
    "matrix": "a polarimetric covariance or coherency matrix",
    "phase": "a wrapped phase",
    "interferogram": "an interferogram, whose phase would be lost",
}
"""The quantities that a filter of brightness would ruin, with the words for each in a message."""


def images_to_filter(bands: Sequence[Band], meanings: Sequence[Meaning], chosen: Filter | None) -> list[Image]:
    """Return the bands that are not copied, with I and Q as one image. Raises ``InputError`` if one would be ruined."""
    quantities = frozenset(chosen.quantities) if chosen else BRIGHTNESS | {*DESCRIPTIONS}
    wanted = _wanted_bands(meanings, quantities)
    if chosen:
        _check_suited(chosen, wanted, bands, meanings)
    parts = [] if quantities >= PARTS else [index for index in wanted if _part(bands[index], meanings[index])]
    return sorted([*((index,) for index in wanted if index not in parts), *_paired(parts, bands, meanings)], key=min)


def _wanted_bands(meanings: Sequence[Meaning], quantities: frozenset[Quantity]) -> list[int]:
    """Return the bands that are not copied, by a filter that takes these ``quantities``.

    With no image beside it, a field such as an elevation is the image. Flags are only for a filter that takes them.
    """
    free = {index: meaning for index, meaning in enumerate(meanings) if meaning.action != "copy"}
    wanted = [index for index, meaning in free.items() if meaning.quantity not in ANCILLARY or meaning.action]
    if wanted or any(meaning.quantity not in ANCILLARY for meaning in meanings):
        return wanted
    fields = [index for index, meaning in free.items() if meaning.quantity not in ("flags", "alpha")]
    return fields or [index for index, meaning in free.items() if meaning.quantity in quantities]


def _check_suited(chosen: Filter, wanted: list[int], bands: Sequence[Band], meanings: Sequence[Meaning]) -> None:
    """Raise ``InputError`` if the filter would ruin a matrix, a phase or an interferogram among ``wanted``."""
    takes_intensity = isinstance(chosen, AnyValuesFilter) and not isinstance(chosen, OnMatrices)
    for quantity, description in DESCRIPTIONS.items():
        found = [index for index in wanted if meanings[index].quantity == quantity and not meanings[index].action]
        kinds = {"complex" if bands[index].is_complex else "image" for index in found}
        if not found or (quantity in chosen.quantities and not (takes_intensity and "complex" in kinds)):
            continue
        cures = [f"give {option('filter', filter_for((found[0],), meanings))}"]
        if len(found) < len(wanted) and not bands[found[0]].is_complex:
            cures.append(f"give {meaning_option(found, 'copy')} to filter only the other bands")
        if len(kinds) == 1:
            cures.append(f"give {meaning_option(found, *kinds)} if that is wrong")
        cause = f"{named(found, bands)}, which is {description}, as {meanings[found[0]].reason}"
        raise InputError(f"{chosen.name} cannot take {cause}: {', or '.join(cures)}", option="filter")


def _part(band: Band, meaning: Meaning) -> str | None:
    """Return "real" or "imaginary" if a band is the I or the Q of an image or an interferogram, or else None."""
    if meaning.quantity == "interferogram" and not band.is_complex:
        return next((clue.quantity for clue in words.clues(band, True) if clue.quantity in PARTS), None)
    return meaning.quantity if meaning.quantity in PARTS else None


def _paired(parts: list[int], bands: Sequence[Band], meanings: Sequence[Meaning]) -> list[Image]:
    """Pair each I with the Q of its name and layer, or else with the next. Raises ``InputError`` for an odd one."""

    def stem(index: int) -> tuple[str, int | None]:
        band = bands[index]
        return words.without_part(band.name or band.variable or band.file or "").lower(), band.layer

    waiting = [index for index in parts if _part(bands[index], meanings[index]) == "imaginary"]
    reals = [index for index in parts if _part(bands[index], meanings[index]) == "real"]
    if len(reals) != len(waiting):
        cure = f"give as many of each, or say what they hold with {option('meaning')}"
        raise InputError(f"{named(parts, bands)} cannot be paired as I and Q: {cure}", option="meaning")
    pairs: list[Image] = []
    for real in reals:
        partner = min(waiting, key=lambda other: stem(other) != stem(real))
        waiting.remove(partner)
        pairs.append((real, partner))
    return pairs


def filter_for(image: Image, meanings: Sequence[Meaning]) -> str:
    """Return the name of the filter that ``auto`` takes for an image that is not one of a pair."""
    quantity = meanings[image[0]].quantity
    if quantity in DESCRIPTIONS and meanings[image[0]].action != "filter":
        return "sar-matrix" if quantity == "matrix" else "nl-insar"
    return "sar-bayes" if quantity in (*RADAR, "interferogram") else "nl-bayes"


def group_images(
    images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning], chosen: Filter | None, by_date: bool
) -> list[tuple[Image, ...]]:
    """Return the images in groups of one date and one kind, or as large as the filter's ``joint_axes`` allow.

    Without ``by_date``, dates that only the bands' names hold are not kept apart.
    """
    axes = chosen.joint_axes if chosen else ("band",)
    is_plug_in = chosen is not None and chosen.quantities is QUANTITIES  # it takes anything, as it comes
    groups: dict[Hashable, list[Image]] = {}
    places: Counter[Hashable] = Counter()
    for image, acquisition in zip(images, _acquisitions(images, bands, meanings, by_date), strict=True):
        meaning = meanings[image[0]]
        places[acquisition] += 1
        is_alone = meaning.action == "alone" or (meaning.quantity in ("phase", "interferogram") and not is_plug_in)
        key = (
            None if "date" in axes else acquisition,
            None if "band" in axes else places[acquisition],
            image if is_alone else None,
            "matrix" if meaning.quantity == "matrix" and not is_plug_in else is_complex_image(image, bands),
            None if chosen else filter_for(image, meanings),
            meaning.domain if chosen is None or chosen.noise_model == "speckle" else None,
        )
        groups.setdefault(key, []).append(image)
    return [tuple(group) for group in groups.values()]


def _acquisitions(
    images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning], by_date: bool
) -> Iterator[Hashable]:
    """Yield for each image a key that it shares with the other images of its acquisition.

    A polarisation or a name that a second file repeats belongs to another acquisition, dated or not.
    """
    sources: dict[Hashable, dict[int, int]] = {}
    for band, meaning in ((bands[lead], meanings[lead]) for lead, *_ in images):
        date = band.layer, meaning.date if by_date else None
        label = (None if meaning.quantity == "matrix" else meaning.polarisation) or band.label
        repeats = sources.setdefault((date, label), {})
        yield date, repeats.setdefault(band.source, len(repeats)) if label else 0


def apart_if_identical(images: tuple[Image, ...], windows: Sequence[np.ndarray]) -> list[tuple[Image, ...]]:
    """Return the group, or each image as a group of its own if all are the same in the sample.

    Grey that was saved as colour has the same noise in each band, which would pass for texture in a group.
    """
    first, *others = (image[0] for image in images)
    is_grey = all(np.array_equal(each[first], each[other], equal_nan=True) for other in others for each in windows)
    is_empty = all(np.isnan(each[first]).all() for each in windows)
    return [(image,) for image in images] if is_grey and not is_empty else [images]
