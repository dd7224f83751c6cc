"""A scene and its result as picture tiles. A tile of level k covers 2^k times as many pixels each way."""

import io
import json
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.opening import Selection, open_scene
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.outputs.pyramid import halved
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.chunk_stats import band_pairs, comparable
from stillscene.workers.reports.quicklook import for_display, picture_of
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
        """Coarser ones need the overviews of a GeoTIFF."""
        whole = 1 + ((max(self.plan.scene.box.shape) - 1) // TILE).bit_length()
        return whole if self.plan.format == "cog" else min(whole, FINE + 1)

    def covers(self, level: int, column: int, row: int) -> bool:
        return level < self.levels and all(self._box(level, column, row).shape)

    def png(self, is_before: bool, level: int, column: int, row: int) -> bytes:
        """From far away noise averages out, so the result's overviews stand for the scene's too."""
        box, (before, after) = self._box(level, column, row), map(list, zip(*band_pairs(self.plan)[:3], strict=True))
        if level > FINE:
            pixels = self._result.read_reduced(
                box, (math.ceil(box.shape[0] / 2**level), math.ceil(box.shape[1] / 2**level))
            )[after]
        else:
            (pixels,) = (self.plan.scene if is_before else self._result).windows([box])
            pixels = comparable(self.plan, pixels)[before] if is_before else pixels[after]
            for _ in range(level):
                pixels = halved(pixels)
        picture_of(for_display(self.plan)(np.asarray(pixels)), self._ranges).save(
            buffer := io.BytesIO(), "PNG", compress_level=1
        )
        return buffer.getvalue()

    def _box(self, level: int, column: int, row: int) -> Box:
        return Box(*(index * TILE << level for index in (row, column, row + 1, column + 1))).clipped(
            self.plan.scene.box
        )

    @cached_property
    def _result(self) -> Scene:
        nodata = "none" if self.plan.result.nodata is None else None
        return open_scene([self.output], Selection(nodata=nodata), []).model_copy(
            update={"physical": self.plan.scene.physical}
        )

    @cached_property
    def _ranges(self) -> list[list[float]]:
        return json.loads(sidecars_of(self.output)["report"].read())["display_range"]
