"""Whether each radar band is intensity, amplitude or decibels."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from stillscene.filters.bands.appearance import valid_values
from stillscene.filters.bands.band import meaning_option, named
from stillscene.filters.bands.channel import Channel
from stillscene.filters.bands.speckle_signs import SpeckleSigns, is_noise_subtracted
from stillscene.filters.bands.subtracted_speckle import plain_domain
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Domain
from stillscene.filters.noise.patch_spectra import without_holes

_CALIBRATED_AMPLITUDE = 0.14, 0.6  # land, from -17 to -4 dB; as an intensity it would be brighter than any land


def settle_domains(radar: Sequence[Channel], given: Domain | None) -> None:
    """Gives each radar band its domain, and decibels their scale. ``given`` is the domain that the user set."""
    for channel in (channel for channel in radar if channel.quantity == "backscatter"):
        if given:
            channel.settle(given, "you said so")
        elif found := _named_domain(channel) or _seen_domain(channel):
            channel.settle(*found)
    # The bands of one product are nearly always alike, and four looks of intensity can pass for one of amplitude.
    shaped = [channel for channel in radar if channel.reason.startswith("its speckle has the shape")]
    for channel in (each for each in shaped if each.quantity == "amplitude" and each.signs and each.signs.power < 0.47):
        alike = Counter(each.quantity for each in shaped if each.band.dtype == channel.band.dtype)
        if alike["intensity"] >= alike["amplitude"] and not channel.band.is_integer:
            channel.settle("intensity", "the other radar bands are")
    seen = Counter(channel.quantity for channel in radar if channel.quantity in ("amplitude", "intensity"))
    undecided = [channel for channel in radar if channel.quantity == "backscatter"]
    for channel in undecided:
        if len(seen) == 1:
            channel.settle(next(iter(seen)) or "intensity", "the other radar bands are")
        else:
            channel.settle(*_usual_domain(channel, undecided))
    for channel in radar:
        is_told = channel.reason == "you said so" and not channel.band.is_integer and not channel.sample.is_thorough
        if channel.quantity == "db" and not channel.scale and not is_told:
            _settle_scale(channel, radar)


def _named_domain(channel: Channel) -> tuple[Domain, str] | None:
    for clue in channel.clues:
        if clue.quantity == "db":
            looks_linear = not channel.is_signed and not channel.decibel_signs and channel.verdict == "yes"
            if not looks_linear:
                return "db", clue.reason
            if clue.is_firm:
                raise question(channel, f"{clue.reason}, but its speckle is linear", "db", "intensity", "amplitude")
        elif clue.quantity in ("amplitude", "intensity"):
            if channel.is_signed:
                return "db", f"much of it is negative, although {clue.reason}"
            if clue.quantity == "amplitude" and channel.signs and channel.signs.floor > 0.7:
                if clue.is_firm:
                    evidence = f"{clue.reason}, but its speckle is stronger than any amplitude's"
                    raise question(channel, evidence, "amplitude", "intensity")
                continue
            return ("amplitude" if clue.quantity == "amplitude" else "intensity"), clue.reason
    return None


def _seen_domain(channel: Channel) -> tuple[Domain, str] | None:
    if channel.is_signed:
        return "db", "much of it is negative"
    if (not channel.signs or channel.signs.verdict in ("no", "faint")) and channel.shows_decibels:
        return "db", "its speckle has the dark tail of decibels"
    is_too_faint = channel.signs and channel.signs.floor < 0.07 and not channel.levels.are_whole
    if is_too_faint and (signs := channel.decibel_signs.get(1)) and signs.floor > 0.2 and signs.unevenness < 2.2:
        return "db", "its speckle is as strong as a radar's only in decibels"
    speckled = (domain for domain, signs in channel.floor_signs.items() if signs.verdict == "yes")
    if over_floor := plain_domain(channel.floor_signs, channel.windows) or next(speckled, None):
        return over_floor, f"its speckle has the shape of {over_floor} once the subtracted noise is put back"
    signs = channel.signs or SpeckleSigns.of([without_holes(each) for each in channel.windows])
    domain = signs and signs.domain
    if domain != "intensity" and not channel.band.is_integer and is_noise_subtracted(channel.windows):
        return "intensity", "its darkest values are negative or clipped, as noise subtraction leaves them"
    return (domain, f"its speckle has the shape of {domain}") if domain else None


def _usual_domain(channel: Channel, undecided: Sequence[Channel]) -> tuple[Domain, str]:
    band = channel.band
    if band.is_integer and (band.scale == 1 or np.dtype(band.dtype).kind == "u") and not band.offset:
        return "amplitude", "its values are integers"
    weak = [each for each in undecided if each.signs and 0.1 < each.signs.floor <= 0.25 and each.signs.power < 0.85]
    level = max((float(np.median(valid_values(each.windows))) for each in weak), default=0)
    if _CALIBRATED_AMPLITUDE[0] < level < _CALIBRATED_AMPLITUDE[1]:
        return "amplitude", "its level and its weak speckle are those of calibrated amplitude"
    return "intensity", "its values are floats"


def _settle_scale(channel: Channel, radar: Sequence[Channel]) -> None:
    """Decibels are often stored in tenths or hundredths, and the file need not say so."""
    if not (values := valid_values(channel.windows)).size:
        return
    low, level, high = np.quantile(values, [0.25, 0.5, 0.75])
    fitting = list(channel.decibel_signs)
    is_unscaled = -70 < level < 70 and (not channel.levels.are_whole or (high - low < 30 and not fitting))
    if 1 in fitting or is_unscaled or "db" in channel.floor_signs:
        return
    if len(fitting) != 1 or (channel.band.scale, channel.band.offset) != (1, 0):
        if channel.reason == "you said so":
            return
        alike = [each for each in radar if each.quantity == "db" and each.band.dtype == channel.band.dtype]
        evidence = f"its values lie around {level:.0f}, which is no backscatter in decibels"
        raise question(channel, evidence, "db/10", "db/100", "db/1000", alike=alike)
    channel.scale = fitting[0]
    channel.reason += f", and its level and speckle fit no scale but {fitting[0]:g} dB"


def question(channel: Channel, evidence: str, *options: str, alike: Sequence[Channel] = ()) -> InputError:
    """Gives the refusal that names the split evidence, and the options to type."""
    indices = sorted(index for each in alike or [channel] for index in each.indices)
    choices = [meaning_option(indices, option) for option in options]
    subject = named(channel.indices, channel.sample.bands)
    return InputError(f"cannot tell what {subject} holds, as {evidence}: give {', or '.join(choices)}")
