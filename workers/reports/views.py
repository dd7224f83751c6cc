"""The choices of band and date that a result can be pictured by."""

from collections import defaultdict
from typing import NamedTuple

from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.reports.comparison import Comparison, comparisons, shown


class View(NamedTuple):
    band: str
    date: str
    pairs: list[Comparison]  # one for grey, or three for colour


def views_of(recipe: Recipe) -> list[View]:
    """Gives the view of the quicklook, and then each denoised band of each date."""
    first = shown(recipe)[:3]
    views, seen = [View("Overview", "", first if len(first) == 3 else first[:1])], defaultdict[str, int](int)
    for pair in comparisons(recipe):
        band, meaning = recipe.bands[pair.band], recipe.meanings[pair.band]
        date = meaning.date or ("" if band.layer is None else f"Date {band.layer + 1}")
        seen[date] += 1
        label = meaning.polarisation or (band.label != band.file and band.label) or f"Band {seen[date]}"
        is_taken = any(view[:2] == (label, date) for view in views)
        views.append(View(f"{label} ({pair.band + 1})" if is_taken else label, date, [pair]))
    return views[:1] if len(views) == 2 and views[0].pairs == views[1].pairs else views
