"""Deciding which of a scene's images are radar, and which optical."""

from collections import Counter
from collections.abc import Sequence

from stillscene.filters.bands import words
from stillscene.filters.bands.appearance import shared_detail
from stillscene.filters.bands.channel import Channel, holding, settle_all
from stillscene.filters.bands.evidence import Clue
from stillscene.filters.bands.radar_domain import question, settle_domains
from stillscene.filters.bands.sample import Sample
from stillscene.filters.bands.speckle_signs import NO_SPECKLE, Verdict
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.meaning import BACKSCATTER, DOMAINS, RADAR, Quantity
from stillscene.filters.core.messages import option

_IMPLIED: dict[str | None, Quantity] = {"speckle": "backscatter", "additive": "optical", None: "image"}
"""What an image is taken for, by the noise model of the filter that was asked for."""
_MANY_BANDS = 8
"""Among this many bands, a few that look speckled are only a spectrometer's noisiest."""
_SPECTROMETER = 48
"""This many unnamed bands are as likely a dim spectrum as the dates of a radar."""
_NO_SPECKLE_SEEN = Clue("optical", "pattern", "it has no speckle")


def settle_images(channels: Sequence[Channel], sample: Sample, chosen: Filter | None) -> None:
    """Settle the quantity of every undecided channel, and the domain of all that a speckle filter will be handed."""
    wants_domain = chosen is None or chosen.noise_model == "speckle"
    for channel in holding(channels, None, "image"):
        if clue := _named_radar(channel):
            channel.settle(clue)
    undecided = holding(channels, None, "image")
    if undecided and wants_domain and sample.is_thorough:
        _judge(undecided, bool(holding(channels, *RADAR)), sample.labels, chosen)
    elif chosen:
        settle_all(undecided, _implied_by(chosen))
    if chosen and wants_domain:  # the user's choice outranks a name; with no image, it applies to the other fields
        has_image = holding(channels, *RADAR, "optical")
        overruled = holding(channels, "optical") if has_image else holding(channels, "elevation", "angle", "other")
        settle_all(overruled, _implied_by(chosen))
    radar = holding(channels, *BACKSCATTER)
    if wants_domain or sample.wants_domains:
        settle_domains(radar, chosen.speckle_domain if chosen else None)
    if chosen is None:
        _check_for_scaled_decibels([channel for channel in radar if channel.evidence == "dtype"])


def _implied_by(chosen: Filter) -> Clue:
    return Clue(_IMPLIED[chosen.noise_model], "filter", f"the filter is {chosen.name}")


def _check_for_scaled_decibels(by_type: Sequence[Channel]) -> None:
    """Raise ``InputError`` if a band whose domain was guessed from its type looks like decibels on some other scale."""
    for channel in by_type:
        signs = channel.signs
        is_even_noise = signs and signs.variation > 0.04 and signs.heterogeneity < 1.8 and signs.squares > 500
        if signs and is_even_noise and signs.exponent > 1.2:
            doubt = "its speckle has the dark tail of decibels, on a scale that is not declared"
            raise question(channel, doubt, "db/5", "db/10", channel.quantity or "amplitude")


def _named_radar(channel: Channel) -> Clue | None:
    """Return the clue that a channel is radar, from its polarisation or its metadata, or None."""
    if channel.polarisation:
        return Clue("backscatter", "name", f"its polarisation is {channel.polarisation}")
    for clue in channel.clues:
        is_declared = clue.quantity in DOMAINS and clue.evidence in ("units", "product")
        if clue.is_firm and (is_declared or clue.quantity in ("backscatter", "db")):
            return clue._replace(quantity="backscatter")
    return None


def _judge(undecided: Sequence[Channel], has_radar: bool, labels: str, chosen: Filter | None) -> None:
    """Settle channels as radar or not by their pixels, the scene's ``labels``, and whether it ``has_radar`` already."""
    files = " ".join(dict.fromkeys(channel.band.file or "" for channel in undecided))
    word = words.radar_word(labels) or words.radar_word(files)
    is_expected = bool(chosen or word or has_radar)
    verdicts = {each: each.verdict for each in undecided} if is_expected else _unprompted_verdicts(undecided)
    if not is_expected and not _shows_radar(verdicts, len(undecided)):
        settle_all(undecided, _NO_SPECKLE_SEEN)
        return
    has_speckle = has_radar or not {"yes", "split"}.isdisjoint(verdicts.values())
    for channel in undecided:
        if (verdicts.get(channel) or channel.verdict) == "yes":
            channel.settle(Clue("backscatter", "pattern", "it has speckle"))
        else:
            channel.settle(_without_plain_speckle(channel, has_speckle, word, chosen))


def _without_plain_speckle(channel: Channel, is_beside_radar: bool, word: str | None, chosen: Filter | None) -> Clue:
    """Return what a band without plain speckle is, where the other bands, a ``word`` or the filter say radar."""
    if is_beside_radar and _has_no_speckle(channel):
        return Clue("other", "pattern", "it has no speckle, and lies beside radar")
    if chosen:
        return _implied_by(chosen)
    if not word:
        return Clue("backscatter", "other bands", "it lies beside radar")
    is_smooth = _has_no_speckle(channel) and (not channel.signs or channel.signs.variation < 0.005)
    return _NO_SPECKLE_SEEN if is_smooth else Clue("backscatter", "tag", f"the metadata says '{word}'")


def _shows_radar(verdicts: dict[Channel, Verdict], bands: int) -> bool:
    """Tell whether the pixels alone make a scene of that many ``bands`` radar. Raises ``InputError`` if in doubt.

    A minority of bands does so only if the bands are few, and its speckle is beyond any texture.
    """
    counts = Counter(verdicts.values())
    speckled = [channel.signs for channel, verdict in verdicts.items() if verdict == "yes"]
    is_plain = any(not signs or signs.variation > 0.25 or signs.verdict != "yes" for signs in speckled)
    is_radar = 2 * counts["yes"] > len(verdicts) or (is_plain and len(verdicts) < _MANY_BANDS)
    if is_radar and bands >= _SPECTROMETER:
        doubt = f"the noise of these {bands} bands could be speckle or few photons"
    elif not is_radar and 2 * counts["split"] > len(verdicts):
        doubt = "the noise could be speckle or photon noise and texture"
    else:
        return is_radar
    cures = f"{option('filter', 'sar-bayes')} for radar, or {option('filter', 'nl-bayes')} for optical"
    raise InputError(f"cannot choose a filter, as {doubt}: give {cures}", option="filter")


def _has_no_speckle(channel: Channel) -> bool:
    """Tell whether a band surely has no speckle.

    Unlike a verdict of "no", this is false for what cannot be judged, and for noise that is merely of another kind.
    """
    if channel.levels.count_ < 2 or (channel.is_signed and channel.decibel_signs):
        return False
    signs = channel.signs
    return channel.is_signed if signs is None else signs.variation < NO_SPECKLE or signs.heterogeneity > 3


def _unprompted_verdicts(undecided: Sequence[Channel]) -> dict[Channel, Verdict]:
    """Return the verdicts on a spread of the bands, where nothing but their pixels says radar.

    A band that looks speckled only by a texture which its neighbours have too counts as without speckle.
    """
    tried = list(undecided[:: len(undecided) // (2 * _MANY_BANDS) + 1])
    verdicts = {channel: channel.verdict for channel in tried}
    for index, channel in enumerate(tried):
        if channel.verdict in ("yes", "split") and channel.signs and channel.signs.variation < 0.3:
            for other in tried[max(index - 1, 0) : index] + tried[index + 1 : index + 2]:
                least = 0.8 if other.verdict in ("yes", "split") else 0.5
                if least < shared_detail(channel.windows, other.windows) < 0.9995:  # the same band twice says nothing
                    verdicts[channel] = "no"
    return verdicts
