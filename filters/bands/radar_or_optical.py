"""Which of a scene's images are radar, and in which domain each of those is."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.appearance import shared_detail, valid_values
from stillscene.filters.bands.band import meaning_option, named
from stillscene.filters.bands.channel import Channel
from stillscene.filters.bands.sample import Sample
from stillscene.filters.bands.speckle_signs import Verdict, is_noise_subtracted
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.meaning import BACKSCATTER, DOMAINS, PARTS, Domain, Quantity

_FIELDS = "elevation", "angle", "other"  # which are filtered if there is no image
_IMPLIED: dict[str | None, Quantity] = {"speckle": "backscatter", "additive": "optical", None: "image"}
_MANY_BANDS = 8  # among these, a few that look speckled are only a spectrometer's noisiest
_SPECTROMETER = 48  # so many nameless bands are as likely a dim spectrum as the dates of a radar
_CALIBRATED_AMPLITUDE = 0.14, 0.6  # land, from -17 to -4 dB; as an intensity it would be brighter than any land


def settle_images(channels: Sequence[Channel], sample: Sample, chosen: Filter | None) -> None:
    """Gives a quantity to every channel that has none yet, and a domain to all that a speckle filter will get."""
    wants_domain = chosen is None or chosen.noise_model == "speckle"
    for channel in channels:
        if channel.quantity in (None, "image") and (reason := _named_radar(channel)):
            channel.settle("backscatter", reason)
    undecided = [channel for channel in channels if channel.quantity in (None, "image")]
    if wants_domain and sample.is_thorough:
        _judge(undecided, channels, sample, chosen)
    elif chosen:
        for channel in undecided:
            channel.settle(_IMPLIED[chosen.noise_model], f"{chosen.name} was asked for")
    if chosen and chosen.noise_model == "speckle":  # the user's choice outranks a name
        images = [channel for channel in channels if channel.quantity == "optical"]
        has_image = any(channel.quantity in (*BACKSCATTER, *PARTS, "complex", "optical") for channel in channels)
        for channel in images if has_image else [each for each in channels if each.quantity in _FIELDS]:
            channel.settle("backscatter", f"{chosen.name} was asked for")
    radar = [channel for channel in channels if channel.quantity in BACKSCATTER]
    if wants_domain:
        _settle_domains(radar, chosen.speckle_domain if chosen else None)
    for channel in radar if chosen is None else ():
        signs = channel.signs if channel.reason.startswith("its values are") else None
        if signs and signs.power > 1.2 and signs.floor > 0.04 and signs.unevenness < 1.8 and signs.squares > 500:
            evidence = "its speckle has the dark tail of decibels, on a scale that is not declared"
            raise _split(channel, evidence, "db/5", "db/10", channel.quantity or "amplitude")


def _named_radar(channel: Channel) -> str | None:
    if channel.polarisation:
        return f"its polarisation is {channel.polarisation}"
    for clue in channel.clues:
        is_declared = clue.quantity in DOMAINS and clue.reason.startswith("its units")
        if clue.is_firm and (is_declared or clue.quantity in ("backscatter", "db")):
            return clue.reason
    return None


def _verdict(channel: Channel) -> Verdict:
    """Whether the pixels hold speckle, as they are or as decibels."""
    linear = channel.signs.verdict if channel.signs and not channel.is_signed else "no"
    if linear != "yes" and _unnamed_decibels(channel):
        return "yes"
    is_hinted = any(clue.quantity in BACKSCATTER for clue in channel.clues)
    return "yes" if is_hinted and (linear != "no" or (channel.is_signed and channel.decibel_signs)) else linear


def _unnamed_decibels(channel: Channel) -> bool:
    """Calibrated decibels are nearly all negative. Any others must show the logarithm's long dark tail."""
    is_negative = (values := valid_values(channel.windows)).size > 0 and np.quantile(values, 0.8) < 0
    if not is_negative and channel.levels.are_whole and not channel.is_signed:
        return False
    return any(
        signs.unevenness < 2.2 and signs.power > -0.3
        if is_negative
        else scale == 1 and signs.unevenness < 1.6 and signs.floor > 0.22 and signs.power > 0.15
        for scale, signs in channel.decibel_signs.items()
    )


def _judge(undecided: Sequence[Channel], channels: Sequence[Channel], sample: Sample, chosen: Filter | None) -> None:
    """Decides from the pixels, and from what the scene's tags and other bands say."""
    if not undecided:
        return
    files = " ".join(dict.fromkeys(channel.band.file or "" for channel in undecided))
    word = words.radar_word(sample.labels) or words.radar_word(files)
    has_radar = any(channel.quantity in (*BACKSCATTER, *PARTS, "complex") for channel in channels)
    is_expected = bool(chosen or word or has_radar)
    # A spectrometer is settled by a spread of its bands.
    tried = undecided[:: 1 if is_expected else len(undecided) // (2 * _MANY_BANDS) + 1]
    verdicts = {channel: _verdict(channel) for channel in tried}
    if not is_expected:
        verdicts |= dict.fromkeys(_sharing_texture(verdicts), "no")
    counts = Counter(verdicts.values())
    # A minority of bands makes the scene radar only if it is a small scene's, and its speckle is beyond any texture.
    is_plain = any(
        verdict == "yes" and (not each.signs or each.signs.floor > 0.25 or each.signs.verdict != "yes")
        for each, verdict in verdicts.items()
    )
    if not is_expected and 2 * counts["yes"] <= len(tried) and not (is_plain and len(tried) < _MANY_BANDS):
        if 2 * counts["split"] > len(tried):
            raise InputError(
                "cannot choose a filter, as the noise could be speckle or photon noise and texture: give "
                "--filter sar-bayes for radar, or --filter nl-bayes for optical"
            )
        for channel in undecided:
            channel.settle("optical", "it has no speckle")
        return
    if not is_expected and len(undecided) >= _SPECTROMETER:
        raise InputError(
            f"cannot choose a filter, as the noise of these {len(undecided)} bands could be speckle or few photons: "
            "give --filter sar-bayes for radar, or --filter nl-bayes for optical"
        )
    has_speckle = has_radar or counts["yes"] + counts["split"] > 0
    for channel in undecided:
        verdict = verdicts.get(channel) or _verdict(channel)
        if verdict == "yes":
            channel.settle("backscatter", "it has speckle")
        elif has_speckle and _has_no_speckle(channel):
            channel.settle("other", "it has no speckle, and lies beside radar")
        elif word and not chosen and _has_no_speckle(channel) and (not channel.signs or channel.signs.floor < 0.005):
            channel.settle("optical", "it has no speckle")
        else:
            reason = f"{chosen.name} was asked for" if chosen else f"the metadata says '{word}'" if word else None
            channel.settle("backscatter", reason or "it lies beside radar")


def _has_no_speckle(channel: Channel) -> bool:
    """Unlike a verdict of no, this leaves out what cannot be judged, and noise that is merely of another kind."""
    if channel.levels.count_ < 2 or (channel.is_signed and channel.decibel_signs):
        return False
    return channel.is_signed if channel.signs is None else channel.signs.floor < 0.07 or channel.signs.unevenness > 3


def _sharing_texture(verdicts: dict[Channel, Verdict]) -> list[Channel]:
    """Finds the bands that look speckled only by a texture which the bands beside them have too."""
    channels, found = list(verdicts), []
    for index, channel in enumerate(channels):
        if verdicts[channel] in ("yes", "split") and channel.signs and channel.signs.floor < 0.3:
            for other in channels[max(index - 1, 0) : index] + channels[index + 1 : index + 2]:
                least = 0.8 if verdicts[other] in ("yes", "split") else 0.5
                if least < shared_detail(channel.windows, other.windows) < 0.9995:  # the same band twice says nothing
                    found.append(channel)
    return found


def _settle_domains(radar: Sequence[Channel], given: Domain | None) -> None:
    for channel in (channel for channel in radar if channel.quantity == "backscatter"):
        if given:
            channel.settle(given, "you said so")
        elif found := _named_domain(channel) or _seen_domain(channel):
            channel.settle(*found)
    # The bands of one product are nearly always alike.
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
            looks_linear = not channel.is_signed and not channel.decibel_signs and _verdict(channel) == "yes"
            if not looks_linear:
                return "db", clue.reason
            if clue.is_firm:
                raise _split(channel, f"{clue.reason}, but its speckle is linear", "db", "intensity", "amplitude")
        elif clue.quantity in ("amplitude", "intensity"):
            if channel.is_signed:
                return "db", f"much of it is negative, although {clue.reason}"
            if clue.quantity == "amplitude" and channel.signs and channel.signs.floor > 0.7:
                if clue.is_firm:
                    evidence = f"{clue.reason}, but its speckle is stronger than any amplitude's"
                    raise _split(channel, evidence, "amplitude", "intensity")
                continue
            return ("amplitude" if clue.quantity == "amplitude" else "intensity"), clue.reason
    return None


def _seen_domain(channel: Channel) -> tuple[Domain, str] | None:
    if channel.is_signed:
        return "db", "much of it is negative"
    if (not channel.signs or channel.signs.verdict in ("no", "faint")) and _unnamed_decibels(channel):
        return "db", "its speckle has the dark tail of decibels"
    is_too_faint = channel.signs and channel.signs.floor < 0.07 and not channel.levels.are_whole
    if is_too_faint and (signs := channel.decibel_signs.get(1)) and signs.floor > 0.2 and signs.unevenness < 2.2:
        return "db", "its speckle is as strong as a radar's only in decibels"
    domain = channel.signs and channel.signs.domain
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
    if 1 in fitting or (-70 < level < 70 and high - low < 30 and not fitting):
        return
    if len(fitting) != 1 or (channel.band.scale, channel.band.offset) != (1, 0):
        if channel.reason == "you said so":
            return
        alike = [each for each in radar if each.quantity == "db" and each.band.dtype == channel.band.dtype]
        evidence = f"its values lie around {level:.0f}, which is no backscatter in decibels"
        raise _split(channel, evidence, "db/10", "db/100", "db/1000", alike=alike)
    channel.scale = fitting[0]
    channel.reason += f", and its level and speckle fit no scale but {fitting[0]:g} dB"


def _split(channel: Channel, evidence: str, *options: str, alike: Sequence[Channel] = ()) -> InputError:
    indices = sorted(index for each in alike or [channel] for index in each.indices)
    choices = [meaning_option(indices, option) for option in options]
    subject = named(channel.indices, channel.sample.bands)
    return InputError(f"cannot tell what {subject} holds, as {evidence}: give {', or '.join(choices)}")
