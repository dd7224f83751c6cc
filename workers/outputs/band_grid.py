"""How a result's flat list of bands is laid out along a time axis and a band axis."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from stillscene.filters.bands.band import Band
from stillscene.filters.bands.recipe import Recipe
from stillscene.filters.bands.series import places_in_time, series_among


def band_grid(bands: Sequence[Band]) -> list[list[int]] | None:
    """Gives each layer's bands, if the layers are alike. A band of no layer, such as an elevation, is in each."""
    layers = sorted({band.layer for band in bands if band.layer is not None})
    rows = [[index for index, band in enumerate(bands) if band.layer in (layer, None)] for layer in layers]
    labels = [band_labels([bands[index] for index in row]) for row in rows]
    if all(sorted(map(str, each)) == sorted(map(str, labels[0])) for each in labels):  # files may come in any order
        rows = [[row[own.index(label)] for label in labels[0]] for row, own in zip(rows, labels, strict=True)]
    elif any(isinstance(each[0], str) and {*each} & {*labels[0]} for each in labels[1:]):
        return None
    is_one_date = all(len({bands[index].date for index in row} - {None}) < 2 for row in rows)
    return rows if is_one_date and len(set(map(len, rows))) == 1 else None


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
        file = band.file and re.sub(r"\.\w+$", "", band.file)
        name = None if band.name == band.date else band.name
        if counts[place] > 1:
            name = name or f"{(band.variable if is_one_file else file) or 'band'} {seen[place]}"
        else:
            name = (band.variable or name) if is_one_file else (name or file or band.variable)
        date = band.date if band.layer is not None else None
        renamed.append(band.model_copy(update={"name": " ".join(filter(None, [name, date])) or None}))
    return tuple(renamed)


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
            name = f"{label} {date or f'date {layer + 1}'}".strip()
            renamed[index] = bands[index].model_copy(update={"layer": layer, "date": date, "name": name})
    return tuple(renamed)
