"""A scene and its result as PNG tiles for the web page. A tile of level k spans 2^k times as many pixels each way."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from stillscene.filters.core.geometry import Block, Box
from stillscene.workers.inputs.opener import Opener
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.opening.scenes import open_scene
from stillscene.workers.outputs.pyramid import halved
from stillscene.workers.outputs.writer import level_count, reduced
from stillscene.workers.outputs.zarr_layout import bands_by_date
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.band_pairs import BandPair, denoised_planes, for_display, noisy_planes, removed_noise
from stillscene.workers.reports.quicklook import picture_of, value_range
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.reports.views import View, views_of
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location

TILE = 256
FINE = 3  # levels up to this one are averaged from full resolution
_MEASURED = 768  # the side of the largest box that is read to choose a contrast stretch
Side = Literal["before", "after", "removed"]
Ranges = Sequence[Sequence[float]]


def _ends(stretch: dict[str, float], side: Side) -> tuple[float, float]:
    """Return the values that are drawn as black and as white, from one band's contrast stretch."""
    return (-stretch["removed"], stretch["removed"]) if side == "removed" else (stretch["low"], stretch["high"])


@dataclass
class Tiles:
    """The tiles of one finished run, which are drawn on demand from its input and its ``output``."""

    plan: Plan
    output: Location

    @property
    def levels(self) -> int:
        """The number of levels that can be drawn. Those beyond ``FINE`` need the overviews of a GeoTIFF."""
        whole = level_count(self.plan.scene.box, TILE)
        return whole if self.plan.format == "cog" else min(whole, FINE + 1)

    def covers(self, level: int, column: int, row: int) -> bool:
        """Tell whether the scene has such a tile."""
        return level < self.levels and all(self._box(level, column, row).shape)

    @cached_property
    def views(self) -> list[View]:
        return views_of(self.plan.recipe)

    def png(self, side: Side, level: int, column: int, row: int, view: int = 0, ranges: Ranges = ()) -> bytes:
        """Return one tile of a view as a PNG. ``ranges`` are each band's values for black and white, if chosen."""
        box, pairs = self._box(level, column, row), self.views[view].pairs
        pixels = self._displayed("after" if side == "after" else "before", pairs, box, level)
        if side == "removed":
            pixels = removed_noise(pairs, pixels, self._displayed("after", pairs, box, level))
        if len(ranges) < len(pairs):
            is_overview = not view and side != "removed"
            ranges = self._reported_ranges if is_overview else [_ends(each, side) for each in self.stretch(view, box)]
        picture_of(pixels, ranges).save(buffer := io.BytesIO(), "PNG", compress_level=1)
        return buffer.getvalue()

    def stretch(self, view: int, around: Box, has_input: bool = True) -> list[dict[str, float]]:
        """Return each band's low, middle and high value, and the spread of what was removed, in a box's centre."""
        top, left = ((start + end - _MEASURED) // 2 for start, end in (around[::2], around[1::2]))
        box, pairs = Box(top, left, top + _MEASURED, left + _MEASURED).clipped(around), self.views[view].pairs
        denoised = self._displayed("after", pairs, box, 0)
        noise = removed_noise(pairs, self._displayed("before", pairs, box, 0), denoised) if has_input else denoised * 0
        valid_values = (band[np.isfinite(band)] for band in denoised)
        middles = (float(np.median(valid)) if valid.size else 0.5 for valid in valid_values)
        return [
            {"low": low, "middle": middle, "high": high, "removed": max(map(abs, spread)) or 1}
            for (low, high), middle, spread in zip(value_range(denoised), middles, value_range(noise), strict=True)
        ]

    def _displayed(self, side: Side, pairs: list[BandPair], box: Box, level: int) -> np.ndarray:
        """Return a box before or after filtering as (band, y, x), at the resolution of ``level``, ready to draw.

        Beyond ``FINE`` the noise averages out, so the result's overviews stand for the scene's too.
        """
        recipe = self.plan.recipe
        if level > FINE:
            shape = reduced(box, 2**level).shape
            planes = denoised_planes(recipe, pairs, self._as_filtered(self._result.read_reduced(box, shape)))
        elif side == "before":
            planes = noisy_planes(recipe, pairs, Block(next(self.plan.scene.read([box])), box, box), box)
        else:
            planes = denoised_planes(
                recipe, pairs, self._as_filtered(self._in_planned_order(*self._result.read([box])))
            )
        pixels = np.array(planes)
        for _ in range(level if level <= FINE else 0):
            pixels = halved(pixels)
        return for_display(pairs, pixels)

    def _as_filtered(self, pixels: np.ndarray) -> np.ndarray:
        """Undo any conversion of radar bands in place, and return the pixels."""
        for each in self.plan.conversions:
            pixels[each.place] = each.undone(pixels[each.place])
        return pixels

    def _in_planned_order(self, pixels: np.ndarray) -> np.ndarray:
        """Return the result's bands in the plan's order. A Zarr result may hold them date by date instead."""
        rows = bands_by_date(self.plan) if self.plan.format == "zarr" else None
        if rows is None:
            return pixels
        _, first_places = np.unique(rows, return_index=True)  # that of a gap, if there is one, sorts first
        return pixels[first_places[-len(self.plan.result.bands) :]]

    def _box(self, level: int, column: int, row: int) -> Box:
        """Return the part of the scene that a tile shows."""
        side = TILE << level
        return Box(row * side, column * side, (row + 1) * side, (column + 1) * side).clipped(self.plan.scene.box)

    @cached_property
    def _result(self) -> Scene:
        nodata = "none" if self.plan.result.nodata is None else None
        return open_scene([self.output], Opener(Options(nodata=nodata), []))

    @cached_property
    def _reported_ranges(self) -> list[list[float]]:
        """The contrast stretch of the quicklook's overview, as the report records it."""
        return json.loads(sidecars_of(self.output)["report"].read())["display_range"]
