"""Which bands are the dates of one polarisation, for a filter that takes those together."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band, meaning_option, named
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Meaning
from stillscene.filters.recipes.group import Image


def series_among(images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning]) -> list[list[Image]]:
    """Gives each series in the order of its dates, or of its bands if any lacks a date."""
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
    return [
        sorted(each, key=lambda image: _moment(bands[image[0]], meanings[image[0]]))
        if all(meanings[lead].date for lead, *_ in each)
        else each
        for each in found.values()
    ]


def _moment(band: Band, meaning: Meaning) -> str:
    return (date := meaning.date or "") + words.time_of_day(band) * (len(date) == len("2024-01-31"))


def check_series(series: Sequence[Image], bands: Sequence[Band], name: str) -> None:
    leads = sorted(image[0] for image in series)
    if len(series) < 2:
        where = f" in {bands[leads[0]].file}" * (len({band.file for band in bands}) > 1)
        raise InputError(
            f"{name} needs two dates or more of each polarisation, and {named(leads, bands)}{where} has no other: give "
            "more dates, or --filter sar-bayes"
        )
    if len({len(image) == 2 or bands[image[0]].is_complex for image in series}) > 1:
        raise InputError(f"of {named(leads, bands)} some are complex and some not: give all the dates in one form")


def in_one_domain(series: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning]) -> tuple[Meaning, ...]:
    """The speckle of one date can mislead, so the majority decides. Dates that are said to differ are refused."""
    leads = sorted(image[0] for image in series)
    (usual, _), *_ = Counter(meanings[band].domain for band in leads).most_common()
    odd = [band for band in leads if meanings[band].domain != usual]
    is_guessed = all(
        meanings[band].reason.startswith(("its speckle", "its level", "its values", "its darkest", "the other"))
        for band in odd
    )
    if odd and (not usual or not is_guessed or "db" in (usual, *(meanings[band].domain for band in odd))):
        raise InputError(
            f"the dates differ in their domain, as {named(odd, bands)} is {meanings[odd[0]].quantity} and the others "
            f"{usual}: convert them to one, or give {meaning_option(odd, usual or 'radar')} if that is wrong"
        )
    changes = {"quantity": usual, "reason": "the other dates are"}
    return tuple(each.model_copy(update=changes) if band in odd else each for band, each in enumerate(meanings))


def periods_of(series: Sequence[Image], most: int) -> list[tuple[Image, ...]]:
    """Cuts a series into runs of nearly equal length, none longer than ``most``."""
    return [tuple(series[date] for date in run) for run in np.array_split(range(len(series)), -(-len(series) // most))]


def places_in_time(
    all_series: Sequence[Sequence[Image]], bands: Sequence[Band], meanings: Sequence[Meaning]
) -> dict[int, tuple[int, str | None]]:
    """Gives each image's layer and date. Bands that have no time axis yet share one for all the series."""
    moments: dict[int, tuple[str, int]] = {}
    days = [[meanings[lead].date for lead, *_ in series] for series in all_series]
    is_by_day = all(len({*each}) == len(each) for each in days)
    for series in all_series:
        seen: Counter[str] = Counter()
        is_dated = all(meanings[lead].date for lead, *_ in series)
        for lead, *_ in series:
            date = (meanings[lead].date or "") if is_by_day else _moment(bands[lead], meanings[lead])
            seen[date := date * is_dated] += 1
            moments[lead] = date, seen[date]
    is_whole = all(len({bands[lead].source for lead, *_ in series}) == 1 for series in all_series)
    if is_whole and all(bands[lead].layer is not None for lead in moments):
        return {lead: (bands[lead].layer or 0, bands[lead].date) for lead in moments}
    order = sorted({*moments.values()})
    return {lead: (order.index(moment), moment[0] or None) for lead, moment in moments.items()}
