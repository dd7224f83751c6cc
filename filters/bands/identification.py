"""Finding what each band of a scene holds.

The evidence, strongest first, is what the user said, what the product declares, names, and the pixels. Pixels may
veto a name. Where the evidence is split, the user is asked.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from stillscene.filters.bands import appearance, words
from stillscene.filters.bands.band import meaning_option, named
from stillscene.filters.bands.channel import Channel, holding, settle_all
from stillscene.filters.bands.evidence import Clue, Finding
from stillscene.filters.bands.radar_domain import question
from stillscene.filters.bands.radar_or_optical import settle_images
from stillscene.filters.bands.sample import Sample
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.meaning import ANCILLARY, BACKSCATTER, PARTS, Meaning, Quantity
from stillscene.filters.speckle.interferogram import has_fringes

_MATRIX_BY_NAME = Clue("matrix", "name", "it is named as an element of a matrix")
_PI = 3.1416
"""π rounded up, so that a phase that was itself rounded stays within it."""
_MOST_STRUCTURED = 16
"""The most bands that are searched for I and Q, or for a structure that the filter would ruin."""


def find_meanings(sample: Sample, said: Sequence[dict[str, Any]], chosen: Filter | None) -> tuple[Finding, ...]:
    """Return what each band holds, and on what evidence. Raises ``InputError`` if the evidence is split.

    ``said`` holds the user's overrides for each band, and ``chosen`` is the filter that they named, if any. A filter
    that was given all its parameters has no use for guesses: the pixels then only find flags and check names.
    """
    channels = _channels(sample, said)
    for channel in holding(channels, None):
        _settle_by_words(channel)
    _check_companions(channels)
    _check_parts([channel for channel in holding(channels, *PARTS) if not channel.is_said], chosen)
    if sample.is_thorough or sample.may_look:
        _find_flags(channels, sample.is_thorough)
    if sample.is_thorough:
        _find_structure(channels, chosen)
    if chosen is None:
        for channel in holding(channels, None):
            _check_unwrapped(channel)
    settle_images(channels, sample, chosen)
    found = {index: _finding(channel, index, said[index]) for channel in channels for index in channel.indices}
    return tuple(found[index] for index in sorted(found))


def _finding(channel: Channel, index: int, said: dict[str, Any]) -> Finding:
    """Return the conclusion on one of a channel's bands. The user's word on the quantity is already weighed in it."""
    band = channel.sample.bands[index]
    details = {"scale": channel.scale, "polarisation": channel.polarisation}
    details |= {"date": words.date_of(band), "wavelength": words.wavelength_of(band)}
    conclusion = {"quantity": channel.quantity, "evidence": channel.evidence, "reason": channel.reason}
    return Finding.model_validate(details | said | conclusion)


def _channels(sample: Sample, said: Sequence[dict[str, Any]]) -> list[Channel]:
    """Return the scene's channels. The dates of a cube's band make one, unless the user has told them apart."""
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
    """Settle a channel by its type and metadata. ``settle_images`` decides later on radar and its domain."""
    if channel.band.is_complex:
        by_type = Clue("complex", "dtype", "its values are complex")
        otherwise = _MATRIX_BY_NAME if words.is_matrix_element(channel.band) else by_type
        channel.settle(channel.clue_to("matrix", "interferogram") or otherwise)
    elif channel.band.colour == "alpha" and not channel.is_alone and appearance.is_opacity(channel.windows):
        channel.settle(Clue("alpha", "tag", "it is marked as alpha"))
    else:
        for clue in channel.clues:
            if clue.quantity in BACKSCATTER or (clue.quantity == "optical" and not clue.is_firm):
                break
            if _is_borne_out(clue, channel):
                channel.settle(clue)
                break


def _is_borne_out(clue: Clue, channel: Channel) -> bool:
    """Tell whether the pixels allow what a clue in the metadata says."""
    match clue.quantity:
        case "phase":  # an unwrapped one is an ordinary smooth field
            if channel.band.is_integer and not channel.band.is_scaled:
                return appearance.has_wraps(channel.windows)
            is_within_pi = bool(np.all(abs(appearance.valid_values(channel.windows)) < _PI))
            return appearance.is_wrapped(channel.windows) or (clue.is_firm and is_within_pi)
        case "interferogram":  # the word also marks an interferogram's parts and its intensity
            return False
        case "flags" if not clue.is_firm:
            return not channel.levels.are_continuous
        case quantity if quantity in ANCILLARY and not clue.is_firm:
            return not (channel.signs and channel.signs.verdict == "yes")
    return True


def _check_companions(channels: Sequence[Channel]) -> None:
    """Revise the names that mean what they seem to only beside others: an I needs a Q, and a C11 needs a C12."""
    counts = Counter(channel.quantity for channel in channels)
    for channel in (channel for channel in channels if not channel.is_said):
        if channel.quantity in PARTS:
            if counts["real"] != counts["imaginary"]:
                channel.quantity = None
            elif clue := channel.clue_to("interferogram"):
                channel.settle(clue)
        elif counts["matrix"] and not channel.quantity and words.is_matrix_element(channel.band):
            channel.settle(_MATRIX_BY_NAME)


def _check_parts(parts: Sequence[Channel], chosen: Filter | None) -> None:
    """Check that the bands named I and Q are centred on zero.

    If not, they are stored with an offset or are other things, such as Stokes parameters. They become undecided, or
    ``InputError`` is raised if the filter would need them as complex samples.
    """
    if all(appearance.is_about_zero(part.windows) for part in parts):
        return
    if chosen is None or chosen.noise_model == "speckle":
        indices = sorted(index for part in parts for index in part.indices)
        raise InputError(
            f"cannot tell what {named(indices, parts[0].sample.bands)} hold, as they are named I and Q but are not "
            f"centred on zero: declare their offset, or give {meaning_option(indices, 'image')}",
            option="meaning",
        )
    for part in parts:
        part.quantity = None


def _check_unwrapped(channel: Channel) -> None:
    """Raise ``InputError`` if a band is named a phase and fits in one period, but does not wrap.

    It could be a smooth field, or a small part of a wrapped phase.
    """
    clue = channel.clue_to("phase")
    if not clue or channel.band.is_integer or channel.verdict == "yes":
        return
    values = appearance.valid_values(channel.windows)
    if values.size and values.min() > -_PI and values.max() < 2 * _PI and np.ptp(values) < 2 * _PI:
        raise question(channel, f"{clue.reason}, but its values do not wrap", "phase", "image")


def hidden_structure(sample: Sample, meanings: Sequence[Meaning]) -> tuple[list[int], Quantity] | None:
    """Return the bands that look like a wrapped phase or a matrix, and which of the two, or None.

    This is for a warning, where the pixels had no say in the meanings.
    """
    floats = [index for index, band in enumerate(sample.bands) if np.dtype(band.dtype).kind == "f"][:_MOST_STRUCTURED]
    planes = [[window[index].real for window in sample.windows] for index in floats]
    if phases := [index for index, each in zip(floats, planes, strict=True) if appearance.is_wrapped(each)]:
        return (phases, "phase") if all(meanings[index].quantity not in ANCILLARY for index in phases) else None
    return (floats, "matrix") if appearance.off_diagonal_bands(planes) else None


def _find_flags(channels: Sequence[Channel], is_thorough: bool) -> None:
    """Settle the undecided channels whose pixels show them to be alpha, flags or a constant."""
    candidates = [channel for channel in holding(channels, None) if not channel.is_named_an_image]
    if len(channels) == 1 and not is_thorough:
        return
    if channels[-1] in candidates and _ends_in_alpha(channels):
        candidates.pop().settle(Clue("alpha", "pattern", "it is 0 over the fill and 255 elsewhere"))
    candidates = [each for each in candidates if is_thorough or appearance.may_be_codes(each.windows)]
    richest = _most_levels(channels) if candidates else 0
    for channel in candidates:
        if channel.levels.are_codes(richest if len(channels) > 1 else None):
            channel.settle(Clue("flags", "pattern", f"it holds only {channel.levels.count_} whole numbers"))
        elif is_thorough and channel.levels.count_ == 1 < richest:
            channel.settle(Clue("other", "pattern", "it is constant"))


def _ends_in_alpha(channels: Sequence[Channel]) -> bool:
    """Tell whether the scene is grey or colour in bytes, followed by an alpha band that is not marked as one."""
    is_picture = len(channels) in (2, 4) and {channel.band.dtype for channel in channels} == {"uint8"}
    return is_picture and appearance.hides_only_fill(channels[-1].windows, [each.windows for each in channels[:-1]])


def _most_levels(channels: Sequence[Channel]) -> int:
    """Return the most distinct values that any channel has. With a complex one, that is taken to be 65,536."""
    has_complex = any(channel.band.is_complex for channel in channels)
    return 1 << 16 if has_complex else max(channel.levels.count_ for channel in channels)


def _find_structure(channels: Sequence[Channel], chosen: Filter | None) -> None:
    """Settle the unnamed bands that a filter of brightness would ruin: a phase, a matrix, or I and Q."""
    for channel in channels:
        if channel.quantity == "complex" and not channel.is_said and has_fringes(channel.windows):
            channel.settle(Clue("interferogram", "pattern", "its phase forms fringes"))
        elif not channel.quantity and appearance.is_wrapped(channel.windows):
            channel.settle(Clue("phase", "distribution", "its values wrap around"))
    undecided = holding(channels, None)
    takes_parts = chosen is None or (chosen.noise_model != "additive" and chosen.name != "sar-matrix")
    if appearance.off_diagonal_bands([channel.windows for channel in undecided]):
        settle_all(undecided, Clue("matrix", "pattern", "the signed bands are bounded by the positive ones"))
    elif takes_parts and len(undecided) <= _MOST_STRUCTURED:
        alike = "are centred on zero, and equally strong"
        for real, imaginary in zip(undecided[::2], undecided[1::2], strict=False):
            if appearance.are_i_and_q(real.windows, imaginary.windows):
                real.settle(Clue("real", "pattern", f"it and the next band {alike}"))
                imaginary.settle(Clue("imaginary", "pattern", f"it and the band before {alike}"))
