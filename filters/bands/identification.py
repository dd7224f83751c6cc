"""Find what each band of a scene is.

The evidence, strongest first, is what the user said, what the product declares, names, and the pixels. Pixels may
veto a name. Where the evidence is split, the user is asked.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from stillscene.filters.bands import appearance, words
from stillscene.filters.bands.appearance import Levels
from stillscene.filters.bands.band import meaning_option, named
from stillscene.filters.bands.channel import Channel
from stillscene.filters.bands.radar_domain import question
from stillscene.filters.bands.radar_or_optical import settle_images
from stillscene.filters.bands.sample import Sample
from stillscene.filters.bands.words import Clue
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.meaning import ANCILLARY, BACKSCATTER, PARTS, Meaning, Quantity
from stillscene.filters.speckle.interferogram import has_fringes


def find_meanings(sample: Sample, said: Sequence[dict[str, Any]], chosen: Filter | None) -> tuple[Meaning, ...]:
    """``said`` holds the user's overrides for each band, and ``chosen`` is the filter that they named, if any.

    A filter that was given all its parameters has no use for guesses: the pixels only find flags and check names.
    """
    channels = _channels(sample, said)
    for channel in channels:
        _settle_by_words(channel)
    _check_companions(channels)
    _check_parts([channel for channel in channels if channel.quantity in PARTS and not channel.is_said], chosen)
    if sample.is_thorough or sample.may_look:
        _find_flags(channels, sample.is_thorough)
    if sample.is_thorough:
        _find_structure(channels, chosen)
    for channel in channels if chosen is None else ():
        _check_unwrapped(channel)
    settle_images(channels, sample, chosen)
    found = {index: channel for channel in channels for index in channel.indices}
    return tuple(
        Meaning(
            **{
                "quantity": found[index].quantity,
                "reason": found[index].reason,
                "scale": found[index].scale,
                "polarisation": found[index].polarisation,
                "date": words.date_of(band),
                "wavelength": words.wavelength_of(band),
            }
            | {key: value for key, value in said[index].items() if key != "quantity"}
        )
        for index, band in enumerate(sample.bands)
    )


def _channels(sample: Sample, said: Sequence[dict[str, Any]]) -> list[Channel]:
    """The dates of one band of a cube are judged together, unless the user has told them apart."""
    members: dict[tuple[Any, ...], list[int]] = {}
    places: Counter[tuple[int, int | None]] = Counter()
    for index, band in enumerate(sample.bands):
        places[band.source, band.layer] += 1
        key = band.source, places[band.source, band.layer], said[index].get("quantity"), said[index].get("scale")
        members.setdefault(key, []).append(index)
    in_file = Counter(sample.bands[indices[0]].file for indices in members.values())
    sources = Counter(sample.bands[indices[0]].source for indices in members.values())

    def is_alone(index: int) -> bool:
        band = sample.bands[index]
        return in_file[band.file] == 1 or (band.variable is None and sources[band.source] == 1)

    return [Channel(sample, indices, is_alone(indices[0]), said[indices[0]]) for indices in members.values()]


def _settle_by_words(channel: Channel) -> None:
    """Whether an image is radar, and in which domain, is left for ``settle_images``."""
    band = channel.band
    if channel.quantity:
        return
    if band.is_complex:
        clue = next((clue for clue in channel.clues if clue.quantity in ("matrix", "interferogram")), None)
        if clue is None and words.is_matrix_element(band):
            clue = Clue("matrix", "it is named as an element of a matrix")
        channel.settle(*(clue[:2] if clue else ("complex", "its values are complex")))
    elif band.colour == "alpha" and not channel.is_alone and appearance.is_opacity(channel.windows):
        channel.settle("alpha", "it is marked as alpha")
    else:
        for clue in channel.clues:
            if clue.quantity in BACKSCATTER or (clue.quantity == "optical" and not clue.is_firm):
                break
            if _is_borne_out(clue, channel):
                channel.settle(clue.quantity, clue.reason)
                break


def _is_borne_out(clue: Clue, channel: Channel) -> bool:
    match clue.quantity:
        case "phase":  # an unwrapped one is an ordinary smooth field
            values = appearance.valid_values(channel.windows)
            is_coded = channel.band.is_integer and (channel.band.scale, channel.band.offset) == (1, 0)
            if is_coded:
                return appearance.has_wraps(channel.windows)
            return appearance.is_wrapped(channel.windows) or (clue.is_firm and bool(np.all(abs(values) < 3.1416)))
        case "interferogram":  # the word also marks an interferogram's parts and its intensity
            return False
        case "flags" if not clue.is_firm:
            return not Levels.of(channel.windows).are_continuous
        case quantity if quantity in ANCILLARY and not clue.is_firm:
            return not (channel.signs and channel.signs.verdict == "yes")
    return True


def _check_companions(channels: Sequence[Channel]) -> None:
    """Some names mean what they seem to only beside others: an I needs a Q, and a C11 needs a C12."""
    counts = Counter(channel.quantity for channel in channels)
    for channel in (channel for channel in channels if not channel.is_said):
        if channel.quantity in PARTS:
            if counts["real"] != counts["imaginary"]:
                channel.quantity = None
            elif clue := next((clue for clue in channel.clues if clue.quantity == "interferogram"), None):
                channel.settle(clue.quantity, clue.reason)
        elif counts["matrix"] and not channel.quantity and words.is_matrix_element(channel.band):
            channel.settle("matrix", "it is named as an element of a matrix")


def _check_parts(parts: Sequence[Channel], chosen: Filter | None) -> None:
    """I and Q that are not centred on zero are stored with an offset, or are other things, such as Stokes's."""
    if all(appearance.is_about_zero(part.windows) for part in parts):
        return
    if chosen is None or chosen.noise_model == "speckle":
        indices = sorted(index for part in parts for index in part.indices)
        raise InputError(
            f"cannot tell what {named(indices, parts[0].sample.bands)} hold, as they are named I and Q but are not "
            f"centred on zero: declare their offset, or give {meaning_option(indices, 'image')}"
        )
    for part in parts:
        part.quantity = None


def _check_unwrapped(channel: Channel) -> None:
    """A small part of a wrapped phase need not wrap."""
    clue = next((clue for clue in channel.clues if clue.quantity == "phase"), None)
    if not clue or channel.quantity or channel.band.is_integer or channel.verdict == "yes":
        return
    values = appearance.valid_values(channel.windows)
    if values.size and values.min() > -3.1416 and values.max() < 6.2832 and np.ptp(values) < 6.2832:
        raise question(channel, f"{clue.reason}, but its values do not wrap", "phase", "image")


def hidden_structure(sample: Sample, meanings: Sequence[Meaning]) -> tuple[list[int], Quantity] | None:
    """Finds a nameless phase or matrix among bands that were taken on the user's word, so that they can be warned."""
    floats = [index for index, band in enumerate(sample.bands) if np.dtype(band.dtype).kind == "f"][:16]
    planes = [[window[index].real for window in sample.windows] for index in floats]
    if phases := [index for index, each in zip(floats, planes, strict=True) if appearance.is_wrapped(each)]:
        return (phases, "phase") if all(meanings[index].quantity not in ANCILLARY for index in phases) else None
    return (floats, "matrix") if appearance.off_diagonal_bands(planes) else None


def _find_flags(channels: Sequence[Channel], is_thorough: bool) -> None:
    undecided = [channel for channel in channels if not channel.quantity and not channel.clues_to_an_image]
    if not undecided or (len(channels) == 1 and not is_thorough):
        return
    real = [channel for channel in channels if not channel.band.is_complex]
    last, others = channels[-1], channels[:-1]
    if (
        last in undecided
        and len(channels) in (2, 4)
        and {channel.band.dtype for channel in channels} == {"uint8"}
        and appearance.hides_only_fill(last.windows, [channel.windows for channel in others])
    ):
        last.settle("alpha", "it is 0 over the fill and 255 elsewhere")
    if not (undecided := [each for each in undecided if appearance.may_be_codes(each.windows) or is_thorough]):
        return
    richest = max(channel.levels.count_ for channel in real) if len(real) == len(channels) else 1 << 16
    for channel in (channel for channel in undecided if not channel.quantity):
        if channel.levels.are_codes(richest if len(channels) > 1 else None):
            channel.settle("flags", f"it holds only {channel.levels.count_} whole numbers")
        elif is_thorough and channel.levels.count_ == 1 < richest:
            channel.settle("other", "it is constant")


def _find_structure(channels: Sequence[Channel], chosen: Filter | None) -> None:
    """Finds what has no name but would be ruined by a filter of brightness: a phase, a matrix, or I and Q."""
    for channel in channels:
        if channel.quantity == "complex" and not channel.is_said and has_fringes(channel.windows):
            channel.settle("interferogram", "its phase forms fringes")
        elif not channel.quantity and appearance.is_wrapped(channel.windows):
            channel.settle("phase", "its values wrap around")
    undecided = [channel for channel in channels if not channel.quantity]
    if appearance.off_diagonal_bands([channel.windows for channel in undecided]):
        for channel in undecided:
            channel.settle("matrix", "the signed bands are bounded by the positive ones")
    elif chosen is None or (chosen.noise_model != "additive" and chosen.name != "sar-matrix"):
        for real, imaginary in zip(undecided[::2], undecided[1::2], strict=False):
            if len(undecided) <= 16 and appearance.are_i_and_q(real.windows, imaginary.windows):
                real.settle("real", "it and the next band are centred on zero, and equally strong")
                imaginary.settle("imaginary", "it and the band before are centred on zero, and equally strong")
