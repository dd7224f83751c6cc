"""Names for the bands of a result that comes from several files, variables or dates, which say which band is which."""

import re
from collections import Counter
from collections.abc import Sequence

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.core.joint import OverDates
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.recipes.series import places_in_time, series_among
from stillscene.workers.planning.band_grid import date_label

_Time = tuple[int, str | None]  # a layer, and its date


def named_for_result(bands: Sequence[Band], recipe: Recipe) -> Sequence[Band]:
    """Return the result's bands with names that tell them apart, and with their layers if they are a time series."""
    if any(isinstance(group.filter, OverDates) for group in recipe.groups):
        return _along_time(bands, recipe)
    has_several_sources = len({band.source for band in bands}) > 1
    has_rearranged_layers = not recipe.keeps_bands and bands[-1].layer is not None
    return _without_repeats(_named_by_origin(bands), recipe) if has_several_sources or has_rearranged_layers else bands


def _named_by_origin(bands: Sequence[Band]) -> list[Band]:
    """Return the bands named after their variable or file, where that helps, and after their date."""
    is_one_file = len({band.file for band in bands} - {None}) < 2
    counts, seen = Counter((band.source, band.layer) for band in bands), Counter[tuple[int, int | None]]()
    renamed = []
    for band in bands:
        origin = band.source, band.layer
        seen[origin] += 1
        name = None if band.name == band.date else band.name
        if counts[origin] > 1:
            name = name or f"{(band.variable if is_one_file else _stem(band)) or 'band'} {seen[origin]}"
        else:
            name = (band.variable or name) if is_one_file else (name or _stem(band) or band.variable)
        date = band.date if band.layer is not None else None
        renamed.append(band.model_copy(update={"name": " ".join(filter(None, [name, date])) or None}))
    return renamed


def _without_repeats(bands: list[Band], recipe: Recipe) -> list[Band]:
    """Return the bands with their dates, or else their files' names, added if several files give the same names."""
    names = [band.name for band in bands]
    if len(set(names)) == len(bands) or any(band.layer is not None for band in bands):
        return bands
    dates = [recipe.meanings[output.origin].date or "" for output in recipe.outputs]
    if all(dates) and len(set(zip(names, dates, strict=True))) == len(bands):
        layer_of = sorted(set(dates)).index
        return [_dated(band, band.name or "", (layer_of(date), date)) for band, date in zip(bands, dates, strict=True)]
    files = [_stem(recipe.bands[output.origin]) for output in recipe.outputs]
    if len(set(files)) == 1:
        return bands
    return [band.model_copy(update={"name": f"{band.name} {file}"}) for band, file in zip(bands, files, strict=True)]


def _along_time(bands: Sequence[Band], recipe: Recipe) -> list[Band]:
    """Return the bands of a filtered stack, each with its layer along the time axis and its date in its name."""
    images = sorted(image for group in recipe.groups for image in group.images)
    all_series = series_among(images, recipe.bands, recipe.meanings)
    times = places_in_time(all_series, recipe.bands, recipe.meanings)
    labelled = _dated_copies(recipe, times)
    labels: list[str] = []
    for number, series in enumerate(all_series, 1):
        label = _series_label([lead for lead, *_ in series], recipe)
        if not label or label in labels:
            label = f"band {number}" if len(all_series) > 1 else ""
        labels.append(label)
        labelled |= {min(image): (label, times[image[0]]) for image in series}
    renamed, origins = _named_by_origin(bands), [output.origin for output in recipe.outputs]
    for origin, (label, time) in labelled.items():
        renamed[origins.index(origin)] = _dated(bands[origins.index(origin)], label, time)
    return renamed


def _series_label(series: list[int], recipe: Recipe) -> str | None:
    """Return the polarisation of a time series of bands, or else the variable that holds all its dates."""
    first = recipe.bands[series[0]]
    is_one_variable = len({recipe.bands[band].variable for band in series}) == 1 and first.layer is not None
    return recipe.meanings[series[0]].polarisation or (first.variable if is_one_variable else None)


def _dated_copies(recipe: Recipe, times: dict[int, _Time]) -> dict[int, tuple[str, _Time]]:
    """Return the label and the time of each copied band that comes with every date, such as a mask or an angle."""
    found = {}
    for index in [index for index in recipe.copied if recipe.bands[index].layer is None]:
        band, meaning = recipe.bands[index], recipe.meanings[index]
        same_file = [image for image in times if recipe.bands[image].source == band.source]
        images = same_file or [image for image in times if meaning.date and recipe.meanings[image].date == meaning.date]
        if len({times[image] for image in images}) == 1:
            found[index] = _copy_label(band, images, recipe) or meaning.quantity, times[images[0]]
    counts = Counter(label for label, _ in found.values())
    return {index: (label, time) for index, (label, time) in found.items() if counts[label] > 1}


def _copy_label(band: Band, images: list[int], recipe: Recipe) -> str:
    """Return a copied band's name without its date, or else the words of its file's name that its images' lack."""
    shared = {word for image in images for word in re.split(r"[\W_]+", _stem(recipe.bands[image]))}
    parts = [word for word in re.split(r"[\W_]+", band.name or _stem(band)) if not words.date_in(word)]
    return "_".join(word for word in parts if band.name or word not in shared)


def _stem(band: Band) -> str:
    """Return the name of a band's file without its extension."""
    return re.sub(r"\.\w+$", "", band.file or "")


def _dated(band: Band, label: str, time: _Time) -> Band:
    """Return a band placed at ``time``, and named by ``label`` and its date."""
    band = band.model_copy(update={"layer": time[0], "date": time[1]})
    return band.model_copy(update={"name": f"{label} {date_label(band)}".strip()})
