"""Time series: which bands are the dates of one polarisation, for a filter that takes those together."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import get_args

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band, meaning_option, named
from stillscene.filters.bands.evidence import Finding, Inferred
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Meaning
from stillscene.filters.core.messages import option
from stillscene.filters.recipes.group import Image, is_complex_image


def series_among(images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning]) -> list[list[Image]]:
    """Return the images of each series, in the order of their dates, or of their bands if any lacks a date."""
    found: dict[Hashable, list[Image]] = {}
    places: Counter[tuple[int, int | None]] = Counter()
    sources = {band.source for band in bands}
    dates = {source: {meanings[lead].date for lead, *_ in images if bands[lead].source == source} for source in sources}
    for image in images:
        band, meaning = bands[image[0]], meanings[image[0]]
        places[band.source, band.layer] += 1
        key: Hashable = meaning.polarisation or words.polarisation_in(band.file)
        if not key and band.layer is not None:
            key = band.variable, places[band.source, band.layer]
        elif not key and len(sources) > 1:  # a file holds the dates of one channel, or the channels of one date
            key = ("source", band.source) if len(dates[band.source]) > 1 else places[band.source, None]
        found.setdefault(image if meaning.action == "alone" else key, []).append(image)
    for series in found.values():
        if _is_dated(series, meanings):
            series.sort(key=lambda image: _moment(bands[image[0]], meanings[image[0]]))
    return list(found.values())


def _is_dated(series: Sequence[Image], meanings: Sequence[Meaning]) -> bool:
    return all(meanings[lead].date for lead, *_ in series)


def _moment(band: Band, meaning: Meaning) -> str:
    """Return a band's date, followed by the time of day from its names if the date has none."""
    date = meaning.date or ""
    return date + words.time_of_day(band) if len(date) == len("2024-01-31") else date


def check_series(series: Sequence[Image], bands: Sequence[Band], name: str) -> None:
    """Raise ``InputError`` if a series for the filter ``name`` has one date only, or mixes complex and real images."""
    leads = sorted(image[0] for image in series)
    if len(series) < 2:
        where = f" in {bands[leads[0]].file}" if len({band.file for band in bands}) > 1 else ""
        cause = f"{name} needs two dates or more of each polarisation, and {named(leads, bands)}{where} has no other"
        raise InputError(f"{cause}: give more dates, or {option('filter', 'sar-bayes')}", option="filter")
    if len({is_complex_image(image, bands) for image in series}) > 1:
        raise InputError(f"of {named(leads, bands)} some are complex and some not: give all the dates in one form")


def in_one_domain(series: Sequence[Image], bands: Sequence[Band], findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings with all the dates of a series in the domain of their majority.

    The speckle of one date can mislead. Raises ``InputError`` if a date differs by more than a guess, or by decibels.
    """
    leads = sorted(image[0] for image in series)
    domains = Counter(findings[band].domain for band in leads)
    (usual, _), *_ = domains.most_common()
    odd = [band for band in leads if findings[band].domain != usual]
    is_guessed = all(findings[band].evidence in get_args(Inferred) for band in odd)
    if odd and (not usual or not is_guessed or "db" in domains):
        cause = f"{named(odd, bands)} is {findings[odd[0]].quantity} and the others {usual}"
        cure = f"convert them to one, or give {meaning_option(odd, usual or 'radar')} if that is wrong"
        raise InputError(f"the dates differ in their domain, as {cause}: {cure}", option="meaning")
    changes = {"quantity": usual, "evidence": "other bands", "reason": "the other dates are"}
    return [each.model_copy(update=changes) if band in odd else each for band, each in enumerate(findings)]


def periods_of(series: Sequence[Image], most: int) -> list[tuple[Image, ...]]:
    """Cut a series into runs of nearly equal length, none longer than ``most``."""
    return [tuple(series[date] for date in run) for run in np.array_split(range(len(series)), -(-len(series) // most))]


def places_in_time(
    all_series: Sequence[Sequence[Image]], bands: Sequence[Band], meanings: Sequence[Meaning]
) -> dict[int, tuple[int, str | None]]:
    """Return the layer and date of each image, by its lead band. Images without a time axis share a new one."""
    moments: dict[int, tuple[str, int]] = {}
    days = [[meanings[lead].date for lead, *_ in series] for series in all_series]
    is_by_day = all(len({*each}) == len(each) for each in days)
    for series in all_series:
        seen: Counter[str] = Counter()
        is_dated = _is_dated(series, meanings)
        for lead, *_ in series:
            date = (meanings[lead].date or "") if is_by_day else _moment(bands[lead], meanings[lead])
            date = date if is_dated else ""
            seen[date] += 1
            moments[lead] = date, seen[date]
    is_whole = all(len({bands[lead].source for lead, *_ in series}) == 1 for series in all_series)
    if is_whole and all(bands[lead].layer is not None for lead in moments):
        return {lead: (bands[lead].layer or 0, bands[lead].date) for lead in moments}
    order = sorted({*moments.values()})
    return {lead: (order.index(moment), moment[0] or None) for lead, moment in moments.items()}
