"""How a result's flat list of bands is laid out along a time axis and a band axis."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from stillscene.filters.bands.band import Band


def band_grid(bands: Sequence[Band]) -> list[list[int]] | None:
    """Gives each layer's bands, if the layers are alike. A band of no layer, such as an elevation, is in each."""
    layers = sorted({band.layer for band in bands if band.layer is not None})
    rows = [[index for index, band in enumerate(bands) if band.layer in (layer, None)] for layer in layers]
    is_one_date = all(len({bands[index].date for index in row} - {None}) < 2 for row in rows)
    return rows if is_one_date and len(set(map(len, rows))) == 1 else None


def band_labels(bands: Sequence[Band]) -> list[Any]:
    """Gives the coordinate of a band axis: the bands' names without their dates, or else numbers from 1."""
    names = [(band.name or band.variable or "").removesuffix(band.date or "").strip() for band in bands]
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
