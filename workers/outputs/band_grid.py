"""How a result's flat list of bands is laid out along a time axis and a band axis."""

from collections.abc import Sequence
from pathlib import PurePosixPath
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
    """Names the bands of several files or variables after those, so that the result says which is which."""
    renamed = []
    has_variables = len({(band.file, band.variable) for band in bands}) > len({band.file for band in bands})
    for band in bands:
        siblings = [other for other in bands if (other.source, other.layer) == (band.source, band.layer)]
        origin = (band.variable or "") if has_variables else PurePosixPath(band.file or "").stem
        if len(siblings) > 1:
            own = band.name or f"{origin} {next(n for n, other in enumerate(siblings, 1) if other is band)}"
        else:
            own = origin if has_variables or band.name in (None, band.date) else band.name or ""
        date = band.date if band.layer is not None else None
        renamed.append(band.model_copy(update={"name": " ".join(filter(None, [own, date])) or band.name}))
    return tuple(renamed)
