"""A scene and its result as picture tiles. A tile of level k covers 2^k times as many pixels each way."""

import io
import json
import math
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
from stillscene.workers.outputs.zarr_layout import rows_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.comparison import Comparison, after, before, for_display, removed
from stillscene.workers.reports.quicklook import picture_of, value_range
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.reports.views import View, views_of
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location

TILE = 256
FINE = 3  # levels up to this one are averaged from full resolution
_MEASURED = 768  # the side of the most that is read for a stretch
Side = Literal["before", "after", "removed"]
Ranges = Sequence[Sequence[float]]


def _ends(stretch: dict[str, float], side: Side) -> tuple[float, float]:
    return (-stretch["removed"], stretch["removed"]) if side == "removed" else (stretch["low"], stretch["high"])


@dataclass
class Tiles:
    plan: Plan
    output: Location

    @property
    def levels(self) -> int:
        """How many levels can be drawn. Those beyond ``FINE`` need the overviews of a GeoTIFF."""
        whole = 1 + ((max(self.plan.scene.box.shape) - 1) // TILE).bit_length()
        return whole if self.plan.format == "cog" else min(whole, FINE + 1)

    def covers(self, level: int, column: int, row: int) -> bool:
        return level < self.levels and all(self._box(level, column, row).shape)

    @cached_property
    def views(self) -> list[View]:
        return views_of(self.plan.recipe)

    def png(self, side: Side, level: int, column: int, row: int, view: int = 0, ranges: Ranges = ()) -> bytes:
        """Draws a tile. From far away noise averages out, so the result's overviews stand for the scene's too."""
        box, pairs = self._box(level, column, row), self.views[view].pairs
        if side == "removed":
            pixels = removed(pairs, *(self._shown(each, pairs, box, level) for each in (True, False)))
        else:
            pixels = self._shown(side == "before", pairs, box, level)
        if len(ranges) < len(pairs):
            is_usual = not view and side != "removed"
            ranges = self._ranges if is_usual else [_ends(each, side) for each in self.stretch(view, box)]
        picture_of(pixels, ranges).save(buffer := io.BytesIO(), "PNG", compress_level=1)
        return buffer.getvalue()

    def stretch(self, view: int, around: Box, has_input: bool = True) -> list[dict[str, float]]:
        """Gives the range of each band of the view, and of what was removed from it, in the middle of a box."""
        top, left = ((start + end - _MEASURED) // 2 for start, end in (around[::2], around[1::2]))
        box, pairs = Box(top, left, top + _MEASURED, left + _MEASURED).clipped(around), self.views[view].pairs
        denoised = self._shown(False, pairs, box, 0)
        noise = removed(pairs, self._shown(True, pairs, box, 0), denoised) if has_input else denoised * 0
        middles = (float(np.median(valid)) if (valid := band[np.isfinite(band)]).size else 0.5 for band in denoised)
        return [
            {"low": low, "middle": middle, "high": high, "removed": max(map(abs, spread)) or 1}
            for (low, high), middle, spread in zip(value_range(denoised), middles, value_range(noise), strict=True)
        ]

    def _shown(self, is_before: bool, pairs: list[Comparison], box: Box, level: int) -> np.ndarray:
        recipe = self.plan.recipe
        if level > FINE:
            shape = math.ceil(box.shape[0] / 2**level), math.ceil(box.shape[1] / 2**level)
            planes = after(recipe, pairs, self._as_filtered(self._result.read_reduced(box, shape)))
        elif is_before:
            planes = before(recipe, pairs, Block(next(self.plan.scene.read([box])), box, box), box)
        else:
            planes = after(recipe, pairs, self._as_filtered(self._in_planned_order(*self._result.read([box]))))
        pixels = np.array(planes)
        for _ in range(level if level <= FINE else 0):
            pixels = halved(pixels)
        return for_display(pairs, pixels)

    def _as_filtered(self, pixels: np.ndarray) -> np.ndarray:
        for each in self.plan.conversions:
            pixels[each.place] = each.undone(pixels[each.place])
        return pixels

    def _in_planned_order(self, pixels: np.ndarray) -> np.ndarray:
        """A Zarr result holds the bands of several variables date by date."""
        rows = rows_of(self.plan) if self.plan.format == "zarr" else None
        return pixels if rows is None else pixels[np.unique(rows, return_index=True)[1][-len(self.plan.result.bands) :]]

    def _box(self, level: int, column: int, row: int) -> Box:
        return Box(*(index * TILE << level for index in (row, column, row + 1, column + 1))).clipped(
            self.plan.scene.box
        )

    @cached_property
    def _result(self) -> Scene:
        nodata = "none" if self.plan.result.nodata is None else None
        return open_scene([self.output], Opener(Options(nodata=nodata), []))

    @cached_property
    def _ranges(self) -> list[list[float]]:
        return json.loads(sidecars_of(self.output)["report"].read())["display_range"]
