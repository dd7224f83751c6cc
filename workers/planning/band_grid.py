"""How a result's flat list of bands is laid out along a time axis and a band axis."""

from collections.abc import Sequence
from typing import Any

from stillscene.filters.bands.band import Band

GAP = -1  # stands in a row for a band that its layer lacks


def band_grid(bands: Sequence[Band], has_gaps: bool = False) -> list[list[int]] | None:
    """Return a row of band indices for each layer (date), or None if the layers do not hold the same bands.

    A band of no layer, such as an elevation, is in every row. With ``has_gaps``, a layer may lack some bands.
    """
    layers = sorted({band.layer for band in bands if band.layer is not None})
    own_bands = [[index for index, band in enumerate(bands) if band.layer in (layer, None)] for layer in layers]
    rows = _aligned(own_bands, bands, has_gaps)
    is_one_date_a_row = all(len({bands[index].date for index in row if index != GAP} - {None}) < 2 for row in rows)
    return rows if is_one_date_a_row and len(set(map(len, rows))) == 1 else None


def _aligned(rows: list[list[int]], bands: Sequence[Band], has_gaps: bool) -> list[list[int]]:
    """Return the rows ordered so that a column is the same band throughout, or no rows if their names conflict."""
    labels = [band_labels([bands[index] for index in row]) for row in rows]
    fullest = max(labels, key=len, default=[])
    if fullest and not isinstance(fullest[0], str):  # unnamed bands: those of no layer can be found only if last
        return [sorted(row, key=lambda index: bands[index].layer is None) for row in rows]
    if all({*each} <= {*fullest} if has_gaps else {*each} == {*fullest} for each in labels):
        by_label = (dict(zip(own, row, strict=True)) for own, row in zip(labels, rows, strict=True))
        return [[row.get(label, GAP) for label in fullest] for row in by_label]
    share_some_names = any(isinstance(each[0], str) and {*each} & {*labels[0]} for each in labels[1:])
    return [] if share_some_names else rows


def fullest_row(rows: Sequence[list[int]]) -> list[int]:
    """Return the first row that has no gap."""
    return next(row for row in rows if GAP not in row)


def band_labels(bands: Sequence[Band]) -> list[Any]:
    """Return the coordinate of a band axis: the bands' names without their dates, or else numbers from 1."""
    names = [(band.name or band.variable or "").removesuffix(date_label(band)).strip() for band in bands]
    if len(set(names)) < len(names):
        names = [band.name or "" for band in bands]
    return names if all(names) and len(set(names)) == len(names) else list(range(1, len(names) + 1))


def date_label(band: Band) -> str:
    """Return the words that end the name of a band in a time series: its date, or else "date 1", "date 2", …"""
    return band.date or f"date {(band.layer or 0) + 1}"
