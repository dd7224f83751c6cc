"""How a result's flat list of bands is laid out along a time axis and a band axis."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.recipes.series import places_in_time, series_among

_Place = tuple[int, str | None]  # a layer, and its date
GAP = -1  # in a grid, a band that its layer lacks


def band_grid(bands: Sequence[Band], has_gaps: bool = False) -> list[list[int]] | None:
    """Gives each layer's bands, if the layers are alike. A band of no layer, such as an elevation, is in each."""
    layers = sorted({band.layer for band in bands if band.layer is not None})
    rows = [[index for index, band in enumerate(bands) if band.layer in (layer, None)] for layer in layers]
    labels = [band_labels([bands[index] for index in row]) for row in rows]
    fullest = max(labels, key=len, default=[])
    if fullest and not isinstance(fullest[0], str):  # numbers would not tell where those of no layer went
        rows = [sorted(row, key=lambda index: bands[index].layer is None) for row in rows]
    elif all({*each} <= {*fullest} if has_gaps else {*each} == {*fullest} for each in labels):  # in any order
        rows = [
            [row[own.index(label)] if label in own else GAP for label in fullest]
            for row, own in zip(rows, labels, strict=True)
        ]
    elif any(isinstance(each[0], str) and {*each} & {*labels[0]} for each in labels[1:]):
        return None
    is_one_date = all(len({bands[index].date for index in row if index != GAP} - {None}) < 2 for row in rows)
    return rows if is_one_date and len(set(map(len, rows))) == 1 else None


def fullest_row(rows: Sequence[list[int]]) -> list[int]:
    return next(row for row in rows if GAP not in row)


def band_labels(bands: Sequence[Band]) -> list[Any]:
    """Gives the coordinate of a band axis: the bands' names without their dates, or else numbers from 1."""
    names = [
        (band.name or band.variable or "").removesuffix(band.date or f"date {(band.layer or 0) + 1}").strip()
        for band in bands
    ]
    if len(set(names)) < len(names):
        names = [band.name or "" for band in bands]
    return names if all(names) and len(set(names)) == len(names) else list(range(1, len(names) + 1))


def with_own_names(bands: Sequence[Band]) -> tuple[Band, ...]:
    """Names the bands of several files, variables or dates after those, so that the result says which is which."""
    is_one_file = len({band.file for band in bands} - {None}) < 2
    counts, seen = Counter((band.source, band.layer) for band in bands), Counter[tuple[int, int | None]]()
    renamed = []
    for band in bands:
        seen[place := (band.source, band.layer)] += 1
        file = _stem(band)
        name = None if band.name == band.date else band.name
        if counts[place] > 1:
            name = name or f"{(band.variable if is_one_file else file) or 'band'} {seen[place]}"
        else:
            name = (band.variable or name) if is_one_file else (name or file or band.variable)
        date = band.date if band.layer is not None else None
        renamed.append(band.model_copy(update={"name": " ".join(filter(None, [name, date])) or None}))
    return tuple(renamed)


def told_apart(bands: Sequence[Band], recipe: Recipe) -> tuple[Band, ...]:
    """Where several files give bands of the same names, adds their dates, or else the names of the files."""
    if len({band.name for band in bands}) == len(bands) or any(band.layer is not None for band in bands):
        return tuple(bands)
    dates = [recipe.meanings[output.origin].date for output in recipe.outputs]
    if all(dates) and len({(band.name, date) for band, date in zip(bands, dates, strict=True)}) == len(bands):
        order = sorted({*filter(None, dates)})
        return tuple(
            _at(band, band.name or "", order.index(date or ""), date) for band, date in zip(bands, dates, strict=True)
        )
    files = [_stem(recipe.bands[output.origin]) for output in recipe.outputs]
    if len({*files}) == 1:
        return tuple(bands)
    return tuple(
        band.model_copy(update={"name": f"{band.name} {file}"}) for band, file in zip(bands, files, strict=True)
    )


def _stem(band: Band) -> str:
    return re.sub(r"\.\w+$", "", band.file or "")


def _at(band: Band, label: str, layer: int, date: str | None) -> Band:
    return band.model_copy(
        update={"layer": layer, "date": date, "name": f"{label} {date or f'date {layer + 1}'}".strip()}
    )


def along_time(bands: Sequence[Band], recipe: Recipe) -> tuple[Band, ...]:
    """Gives each band of a stack's result its place along a time axis, and a name that says which date it is."""
    images = sorted(image for group in recipe.groups for image in group.images)
    all_series = series_among(images, recipe.bands, recipe.meanings)
    places, renamed = places_in_time(all_series, recipe.bands, recipe.meanings), list(with_own_names(bands))
    labels: list[str] = []
    for number, series in enumerate(all_series, 1):
        first = recipe.bands[series[0][0]]
        is_one_variable = len({recipe.bands[lead].variable for lead, *_ in series}) == 1 and first.layer is not None
        label = recipe.meanings[series[0][0]].polarisation or (first.variable if is_one_variable else None)
        labels.append(label := label if label and label not in labels else f"band {number}" * (len(all_series) > 1))
        for image in series:
            index, (layer, date) = [each.origin for each in recipe.outputs].index(min(image)), places[image[0]]
            renamed[index] = _at(bands[index], label, layer, date)
    for band, (label, place) in _companions(recipe, places).items():
        index = [each.origin for each in recipe.outputs].index(band)
        renamed[index] = _at(bands[index], label, *place)
    return tuple(renamed)


def _companions(recipe: Recipe, places: dict[int, _Place]) -> dict[int, tuple[str, _Place]]:
    """Gives the label and the place in time of each copied band that comes with a date, such as its mask or angles."""
    found: dict[int, tuple[str, _Place]] = {}
    for index in (index for index in recipe.copied if recipe.bands[index].layer is None):
        band, date = recipe.bands[index], recipe.meanings[index].date
        own = [lead for lead in places if recipe.bands[lead].source == band.source]
        beside = own or [lead for lead in places if date and recipe.meanings[lead].date == date]
        if len({places[lead] for lead in beside}) == 1:
            shared = {word for lead in beside for word in re.split(r"[\W_]+", _stem(recipe.bands[lead]))}
            parts = [word for word in re.split(r"[\W_]+", band.name or _stem(band)) if not words.date_in(word)]
            label = "_".join(word for word in parts if band.name or word not in shared)
            found[index] = label or recipe.meanings[index].quantity, places[beside[0]]
    counts = Counter(label for label, _ in found.values())
    return {index: each for index, each in found.items() if counts[each[0]] > 1}
