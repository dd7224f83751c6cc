"""A request, and the frozen plan made from it. Whatever runs a plan, and however often, gives the same bits."""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from stillscene.filters.base import Filter
from stillscene.filters.errors import InputError
from stillscene.filters.geometry import Box
from stillscene.filters.registry import make_filter
from stillscene.workers.inputs.opening import Scene, open_scene
from stillscene.workers.inputs.scene import Band, Description, Record
from stillscene.workers.storage import Location

Format = Literal["cog", "zarr"]
SMALLEST_CHUNK, LARGEST_CHUNK = 16, 16384
_CHUNK_MEMORY = 450 << 20


class Request(Record):
    scene: str
    second: str | None = None  # the other image of an interferometric pair
    filter: str
    parameters: dict[str, Any] = {}
    format: Format = "cog"
    chunk: int | None = Field(None, ge=SMALLEST_CHUNK, le=LARGEST_CHUNK)
    dtype: Literal["same", "float32"] = "same"
    nodata: float | None = None

    @property
    def locations(self) -> list[Location]:
        return [Location.parse(url) for url in (self.scene, self.second) if url is not None]


class Plan(Record):
    format_version: Literal[1] = 1
    scene: Scene
    filter_name: str
    parameters: dict[str, Any]  # with nothing left to estimate
    result: Description
    format: Format
    chunk: int
    notes: tuple[str, ...]

    @cached_property
    def filter(self) -> Filter:
        return make_filter(self.filter_name, self.parameters)

    @property
    def chunks(self) -> list[Box]:
        return self.scene.box.tiles(self.chunk)

    @property
    def recipe(self) -> dict[str, Any]:
        """Stored with the result: enough to make it again."""
        return {"format_version": 1, "filter": self.filter_name, "parameters": self.parameters}


def format_of(output: Location) -> Format:
    formats: dict[str, Format] = {".tif": "cog", ".tiff": "cog", ".zarr": "zarr"}
    if output.suffix not in formats:
        raise InputError(f"cannot tell which format to write to {output}: end its name in .tif or .zarr")
    return formats[output.suffix]


def make_plan(request: Request) -> Plan:
    unresolved = make_filter(request.filter, request.parameters)
    scene = open_scene(request.locations, request.nodata)
    survey = scene.survey()
    resolved = unresolved.resolved(survey)
    return Plan(
        scene=scene,
        filter_name=resolved.name,
        parameters=resolved.model_dump(mode="json", exclude_none=True),
        result=_result(scene.description, resolved, request),
        format=request.format,
        chunk=_usable_chunk(request.chunk or _best_chunk(scene.description, resolved), resolved.halo),
        notes=tuple(survey.notes),
    )


def _result(scene: Description, resolved: Filter, request: Request) -> Description:
    changes: dict[str, Any] = {}
    if request.dtype == "float32":
        changes["dtype"] = "float32"
        if abs(scene.nodata or 0) > float(np.finfo(np.float32).max):
            changes["nodata"] = math.nan
    if resolved.output_bands or np.dtype(scene.dtype).kind == "c":  # new quantities, in which zero is a value
        names = resolved.output_bands or [band.name for band in scene.bands]
        changes |= {"dtype": "float32", "nodata": math.nan, "bands": tuple(Band(name=name) for name in names)}
    return scene.model_copy(update=changes)


def _best_chunk(scene: Description, resolved: Filter) -> int:
    """The largest that fits a core's memory, up to the size where halo and scheduling no longer matter."""
    cost = resolved.bytes_per_pixel(len(scene.bands))
    return next((side for side in (2048, 1024, 512) if (side + 2 * resolved.halo) ** 2 * cost <= _CHUNK_MEMORY), 256)


def _usable_chunk(asked: int, halo: int) -> int:
    """At least the halo, as ``map_overlap`` needs, and whole tiles, so that each tile has one writer."""
    side = max(asked, halo, 64)
    return 1 << (side - 1).bit_length() if side <= 256 else math.ceil(side / 256) * 256
