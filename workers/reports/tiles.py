"""A scene and its result as picture tiles. A tile of level k covers 2^k times as many pixels each way."""

import io
import json
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stillscene.filters.core.geometry import Block, Box
from stillscene.workers.inputs.opener import Opener
from stillscene.workers.inputs.opening import open_scene
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.inputs.selection import Selection
from stillscene.workers.outputs.pyramid import halved
from stillscene.workers.outputs.zarr_layout import rows_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.comparison import after, before, for_display, shown
from stillscene.workers.reports.quicklook import picture_of
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.storage.location import Location

TILE = 256
FINE = 3  # levels up to this one are averaged from full resolution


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

    def png(self, is_before: bool, level: int, column: int, row: int) -> bytes:
        """Draws a tile. From far away noise averages out, so the result's overviews stand for the scene's too."""
        box, recipe = self._box(level, column, row), self.plan.recipe
        pairs = shown(recipe)[:3]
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
        picture_of(for_display(pairs, pixels), self._ranges).save(buffer := io.BytesIO(), "PNG", compress_level=1)
        return buffer.getvalue()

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
        return open_scene([self.output], Opener(Selection(nodata=nodata), []))

    @cached_property
    def _ranges(self) -> list[list[float]]:
        return json.loads(sidecars_of(self.output)["report"].read())["display_range"]
