"""Which bands are filtered together, which are copied, and which are refused."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band, meaning_option, named
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.joint import OnMatrices
from stillscene.filters.core.meaning import ANCILLARY, BACKSCATTER, BRIGHTNESS, PARTS, QUANTITIES, Meaning
from stillscene.filters.recipes.group import Image
from stillscene.filters.speckle.band_filter import AnyValuesFilter

DESCRIPTIONS = {
    "matrix": "a polarimetric covariance or coherency matrix",
    "phase": "a wrapped phase",
    "interferogram": "an interferogram, whose phase would be lost",
}


def images_to_filter(bands: Sequence[Band], meanings: Sequence[Meaning], chosen: Filter | None) -> list[Image]:
    """Gives the bands that are not copied, with I and Q as one image. Raises if the filter would ruin any of them."""
    quantities = frozenset(chosen.quantities) if chosen else BRIGHTNESS | {*DESCRIPTIONS}
    free = [index for index, meaning in enumerate(meanings) if meaning.action != "copy"]
    wanted = [index for index in free if meanings[index].quantity not in ANCILLARY or meanings[index].action]
    if all(meaning.quantity in ANCILLARY for meaning in meanings) and not wanted:
        # With no image beside it, an elevation model is the image. Flags are only for a filter that takes them.
        fields = [index for index in free if meanings[index].quantity not in ("flags", "alpha")]
        wanted = fields or [index for index in free if meanings[index].quantity in quantities]
    for quantity, description in DESCRIPTIONS.items():
        found = [index for index in wanted if meanings[index].quantity == quantity and not meanings[index].action]
        is_squared = (
            isinstance(chosen, AnyValuesFilter)
            and not isinstance(chosen, OnMatrices)
            and any(bands[index].is_complex for index in found)
        )
        if chosen and found and (quantity not in quantities or is_squared):
            raise _refusal(found, description, bands, meanings, chosen, has_others=len(found) < len(wanted))
    parts = [] if quantities >= PARTS else [index for index in wanted if _part(bands[index], meanings[index])]
    return sorted([*((index,) for index in wanted if index not in parts), *_paired(parts, bands, meanings)], key=min)


def _refusal(
    found: list[int],
    description: str,
    bands: Sequence[Band],
    meanings: Sequence[Meaning],
    chosen: Filter,
    has_others: bool,
) -> InputError:
    cures = (
        [f"give {meaning_option(found, 'copy')} to filter only the other bands"]
        if has_others and not bands[found[0]].is_complex
        else []
    )
    if meanings[found[0]].quantity != "matrix":
        cures.insert(0, "give --filter nl-insar")
    else:
        cures.insert(0, "give --filter sar-matrix")
    if len(kinds := {"complex" if bands[index].is_complex else "image" for index in found}) == 1:
        cures.append(f"give {meaning_option(found, *kinds)} if that is wrong")
    return InputError(
        f"{chosen.name} cannot take {named(found, bands)}, which is "
        f"{description}, as {meanings[found[0]].reason}: {', or '.join(cures)}"
    )


def _part(band: Band, meaning: Meaning) -> str | None:
    """Says whether a real band is an I or a Q, of an image or of an interferogram."""
    if meaning.quantity == "interferogram" and not band.is_complex:
        return next((clue.quantity for clue in words.clues(band, True) if clue.quantity in PARTS), None)
    return meaning.quantity if meaning.quantity in PARTS else None


def _paired(parts: list[int], bands: Sequence[Band], meanings: Sequence[Meaning]) -> list[Image]:
    """Pairs each I with the Q of the same name and layer, or failing that with the next one."""

    def stem(index: int) -> tuple[str, int | None]:
        band = bands[index]
        return words.without_part(band.name or band.variable or band.file or "").lower(), band.layer

    waiting = [index for index in parts if _part(bands[index], meanings[index]) == "imaginary"]
    reals = [index for index in parts if _part(bands[index], meanings[index]) == "real"]
    if len(reals) != len(waiting):
        raise InputError(
            f"{named(parts, bands)} cannot be paired as I and Q: choose as many of each, or give --meaning for them"
        )
    pairs: list[Image] = []
    for real in reals:
        waiting.remove(partner := min(waiting, key=lambda other: stem(other) != stem(real)))
        pairs.append((real, partner))
    return pairs


def filter_for(image: Image, meanings: Sequence[Meaning]) -> str:
    """Gives the filter that ``auto`` takes for an image that is not one of a pair."""
    if (quantity := meanings[image[0]].quantity) in DESCRIPTIONS and meanings[image[0]].action != "filter":
        return "sar-matrix" if quantity == "matrix" else "nl-insar"
    return "sar-bayes" if quantity in (*BACKSCATTER, *PARTS, "complex", "interferogram") else "nl-bayes"


def group_images(
    images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning], chosen: Filter | None, by_date: bool
) -> list[tuple[Image, ...]]:
    """Puts together the images of one date and one kind, or as many as the filter's ``joint_axes`` allow.

    Without ``by_date``, dates that only the bands' names hold are not kept apart.
    """
    axes = chosen.joint_axes if chosen else ("band",)
    is_plug_in = chosen is not None and chosen.quantities is QUANTITIES  # it takes anything, as it comes
    groups: dict[Hashable, list[Image]] = {}
    sources: dict[Hashable, list[int]] = {}
    places: Counter[Hashable] = Counter()
    for image in images:
        band, meaning = bands[image[0]], meanings[image[0]]
        date = band.layer, meaning.date if by_date else None
        # A polarisation or a name that a second file repeats belongs to another acquisition, dated or not.
        is_element, is_phase = meaning.quantity == "matrix", meaning.quantity in ("phase", "interferogram")
        label = (None if is_element else meaning.polarisation) or band.label
        seen = sources.setdefault((date, label), [])
        seen += [band.source] * (band.source not in seen)
        acquisition = date, seen.index(band.source) if label else 0
        places[acquisition] += 1
        key = (
            None if "date" in axes else acquisition,
            None if "band" in axes else places[acquisition],
            image if meaning.action == "alone" or (is_phase and not is_plug_in) else None,
            "matrix" if is_element and not is_plug_in else len(image) == 2 or band.is_complex,
            None if chosen else filter_for(image, meanings),
            meaning.domain if chosen is None or chosen.noise_model == "speckle" else None,
        )
        groups.setdefault(key, []).append(image)
    return [tuple(group) for group in groups.values()]


def apart_if_identical(images: tuple[Image, ...], windows: Sequence[np.ndarray]) -> list[tuple[Image, ...]]:
    """Grey that was saved as colour has the same noise in each band, which would pass for texture in a group."""
    first, *others = (image[0] for image in images)
    is_grey = all(np.array_equal(each[first], each[other], equal_nan=True) for other in others for each in windows)
    is_empty = all(np.isnan(each[first]).all() for each in windows)
    return [(image,) for image in images] if is_grey and not is_empty else [images]
