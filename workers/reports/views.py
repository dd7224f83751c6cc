"""The bands and dates of a result that the web page offers to show."""

from collections import Counter
from typing import NamedTuple

from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.reports.band_pairs import BandPair, denoised_pairs, pictured_pairs


class View(NamedTuple):
    """One choice of what to show, with its labels for the band and the date."""

    band: str
    date: str
    pairs: list[BandPair]  # one for grey, or three for colour


def views_of(recipe: Recipe) -> list[View]:
    """Return the quicklook's view, and then one for each denoised band of each date unless that repeats it."""
    first = pictured_pairs(recipe)[:3]
    views = [View("Overview", "", first if len(first) == 3 else first[:1])]
    seen = Counter[str]()
    for pair in denoised_pairs(recipe):
        band, meaning = recipe.bands[pair.band], recipe.meanings[pair.band]
        date = meaning.date or ("" if band.layer is None else f"Date {band.layer + 1}")
        seen[date] += 1
        label = meaning.polarisation or (band.label != band.file and band.label) or f"Band {seen[date]}"
        is_taken = any(view[:2] == (label, date) for view in views)
        views.append(View(f"{label} ({pair.band + 1})" if is_taken else label, date, [pair]))
    return views[:1] if len(views) == 2 and views[0].pairs == views[1].pairs else views
