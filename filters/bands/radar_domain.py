"""Deciding whether each radar band is intensity, amplitude or decibels."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from stillscene.filters.bands.appearance import valid_values
from stillscene.filters.bands.band import meaning_option, named
from stillscene.filters.bands.channel import Channel, holding, settle_all
from stillscene.filters.bands.evidence import Clue
from stillscene.filters.bands.speckle_signs import NO_SPECKLE, SpeckleSigns, is_noise_subtracted
from stillscene.filters.bands.subtracted_speckle import plain_domain
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import DOMAINS, Domain
from stillscene.filters.noise.patch_spectra import without_holes

_CALIBRATED_AMPLITUDE = 0.14, 0.6
"""The amplitudes of land, from -17 to -4 dB. As intensities they would be brighter than any land."""
_LIKE_THE_OTHERS = "the other radar bands are"


def settle_domains(radar: Sequence[Channel], given: Domain | None) -> None:
    """Settle each radar channel's domain, and the scale of decibels. Raises ``InputError`` on split evidence.

    The domain that the user has ``given`` comes first, then names, the pixels, the other bands, and the data type.
    """
    for channel in holding(radar, "backscatter"):
        if clue := Clue(given, "user", "you said so") if given else _named_domain(channel) or _seen_domain(channel):
            channel.settle(clue)
    _outvote_doubtful_amplitudes([channel for channel in radar if channel.evidence == "speckle shape"])
    linear = [domain for domain in DOMAINS if domain != "db" and holding(radar, domain)]
    undecided = holding(radar, "backscatter")
    if len(linear) == 1:
        settle_all(undecided, Clue(linear[0], "other bands", _LIKE_THE_OTHERS))
    for channel in holding(undecided, "backscatter"):
        channel.settle(_usual_domain(channel, undecided))
    for channel in holding(radar, "db"):
        is_trusted = channel.evidence == "user" and not channel.band.is_integer and not channel.sample.is_thorough
        if not channel.scale and not is_trusted:
            _settle_scale(channel, radar)


def _outvote_doubtful_amplitudes(by_shape: Sequence[Channel]) -> None:
    """Take floats that barely look like amplitude for intensity, if as many bands of their type look like that.

    The bands of one product are nearly always alike, and four looks of intensity can pass for one of amplitude.
    """
    for channel in holding(by_shape, "amplitude"):
        is_doubtful = channel.signs and channel.signs.exponent < 0.47 and not channel.band.is_integer
        votes = Counter(each.quantity for each in by_shape if each.band.dtype == channel.band.dtype)
        if is_doubtful and votes["intensity"] >= votes["amplitude"]:
            channel.settle(Clue("intensity", "other bands", _LIKE_THE_OTHERS))


def _named_domain(channel: Channel) -> Clue | None:
    """Return the domain that the metadata gives, or None. Raises ``InputError`` if the pixels refute a firm clue."""
    for clue in channel.clues:
        if clue.quantity == "db":
            looks_linear = not channel.is_signed and not channel.decibel_signs and channel.verdict == "yes"
            if not looks_linear:
                return clue
            if clue.is_firm:
                raise question(channel, f"{clue.reason}, but its speckle is linear", "db", "intensity", "amplitude")
        elif clue.quantity in ("amplitude", "intensity"):
            if channel.is_signed:
                return Clue("db", "distribution", f"much of it is negative, although {clue.reason}")
            is_too_strong = clue.quantity == "amplitude" and channel.signs and channel.signs.variation > 0.7
            if not is_too_strong:
                return clue
            if clue.is_firm:
                doubt = f"{clue.reason}, but its speckle is stronger than any amplitude's"
                raise question(channel, doubt, "amplitude", "intensity")
    return None


def _seen_domain(channel: Channel) -> Clue | None:
    """Return the domain that the pixels show, or None."""
    if reason := _reason_for_decibels(channel):
        return Clue("db", "distribution", reason)
    speckled = (domain for domain, signs in channel.floor_signs.items() if signs.verdict == "yes")
    if over_floor := plain_domain(channel.floor_signs, channel.windows) or next(speckled, None):
        reason = f"its speckle has the shape of {over_floor} once the subtracted noise is put back"
        return Clue(over_floor, "speckle shape", reason)
    signs = channel.signs or SpeckleSigns.of([without_holes(each) for each in channel.windows])
    domain = signs.domain if signs else None
    if domain != "intensity" and not channel.band.is_integer and is_noise_subtracted(channel.windows):
        reason = "its darkest values are negative or clipped, as noise subtraction leaves them"
        return Clue("intensity", "distribution", reason)
    return Clue(domain, "speckle shape", f"its speckle has the shape of {domain}") if domain else None


def _reason_for_decibels(channel: Channel) -> str | None:
    """Return why the pixels are plainly in decibels, or None if they are not."""
    if channel.is_signed:
        return "much of it is negative"
    if (not channel.signs or channel.signs.verdict in ("no", "faint")) and channel.shows_decibels:
        return "its speckle has the dark tail of decibels"
    is_too_faint = channel.signs and channel.signs.variation < NO_SPECKLE and not channel.levels.are_whole
    signs = channel.decibel_signs.get(1) if is_too_faint else None
    is_strong = signs and signs.variation > 0.2 and signs.heterogeneity < 2.2
    return "its speckle is as strong as a radar's only in decibels" if is_strong else None


def _usual_domain(channel: Channel, undecided: Sequence[Channel]) -> Clue:
    """Return the domain that is usual for a band's type and level, for when nothing else tells it."""
    band = channel.band
    if band.is_integer and (band.scale == 1 or np.dtype(band.dtype).kind == "u") and not band.offset:
        return Clue("amplitude", "dtype", "its values are integers")
    weak = [one for one in undecided if one.signs and 0.1 < one.signs.variation <= 0.25 and one.signs.exponent < 0.85]
    level = max((float(np.median(valid_values(each.windows))) for each in weak), default=0)
    if _CALIBRATED_AMPLITUDE[0] < level < _CALIBRATED_AMPLITUDE[1]:
        return Clue("amplitude", "distribution", "its level and its weak speckle are those of calibrated amplitude")
    return Clue("intensity", "dtype", "its values are floats")


def _settle_scale(channel: Channel, radar: Sequence[Channel]) -> None:
    """Find the scale of decibels that are stored in tenths or hundredths, which a file need not declare.

    Raises ``InputError`` if no single scale fits, unless the user said that the band is in decibels.
    """
    if not (values := valid_values(channel.windows)).size:
        return
    low, level, high = np.quantile(values, [0.25, 0.5, 0.75])
    fitting = list(channel.decibel_signs)
    is_unscaled = -70 < level < 70 and (not channel.levels.are_whole or (high - low < 30 and not fitting))
    if 1 in fitting or is_unscaled or "db" in channel.floor_signs:
        return
    if len(fitting) == 1 and not channel.band.is_scaled:
        channel.scale = fitting[0]
        channel.reason += f", and its level and speckle fit no scale but {fitting[0]:g} dB"
    elif channel.evidence != "user":
        alike = [each for each in holding(radar, "db") if each.band.dtype == channel.band.dtype]
        doubt = f"its values lie around {level:.0f}, which is no backscatter in decibels"
        raise question(channel, doubt, "db/10", "db/100", "db/1000", alike=alike)


def question(channel: Channel, doubt: str, *answers: str, alike: Sequence[Channel] = ()) -> InputError:
    """Return the error that asks what a channel holds.

    It states the ``doubt``, and offers each of ``answers`` as a meaning for the channel, or for all that are ``alike``.
    """
    indices = sorted(index for each in alike or [channel] for index in each.indices)
    cures = ", or ".join(meaning_option(indices, answer) for answer in answers)
    subject = named(channel.indices, channel.sample.bands)
    return InputError(f"cannot tell what {subject} holds, as {doubt}: give {cures}", option="meaning")
