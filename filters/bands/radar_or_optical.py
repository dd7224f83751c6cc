"""Which of a scene's images are radar."""

from collections import Counter
from collections.abc import Sequence

from stillscene.filters.bands import words
from stillscene.filters.bands.appearance import shared_detail
from stillscene.filters.bands.channel import Channel
from stillscene.filters.bands.radar_domain import question, settle_domains
from stillscene.filters.bands.sample import Sample
from stillscene.filters.bands.speckle_signs import Verdict
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.meaning import BACKSCATTER, DOMAINS, PARTS, Quantity

_FIELDS = "elevation", "angle", "other"  # which are filtered if there is no image
_IMPLIED: dict[str | None, Quantity] = {"speckle": "backscatter", "additive": "optical", None: "image"}
_MANY_BANDS = 8  # among these, a few that look speckled are only a spectrometer's noisiest
_SPECTROMETER = 48  # so many nameless bands are as likely a dim spectrum as the dates of a radar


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
    if wants_domain or sample.wants_domains:
        settle_domains(radar, chosen.speckle_domain if chosen else None)
    for channel in radar if chosen is None else ():
        signs = channel.signs if channel.reason.startswith("its values are") else None
        if signs and signs.power > 1.2 and signs.floor > 0.04 and signs.unevenness < 1.8 and signs.squares > 500:
            evidence = "its speckle has the dark tail of decibels, on a scale that is not declared"
            raise question(channel, evidence, "db/5", "db/10", channel.quantity or "amplitude")


def _named_radar(channel: Channel) -> str | None:
    if channel.polarisation:
        return f"its polarisation is {channel.polarisation}"
    for clue in channel.clues:
        is_declared = clue.quantity in DOMAINS and clue.reason.startswith(("its units", "the product"))
        if clue.is_firm and (is_declared or clue.quantity in ("backscatter", "db")):
            return clue.reason
    return None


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
    verdicts = {channel: channel.verdict for channel in tried}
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
        verdict = verdicts.get(channel) or channel.verdict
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
