"""A request, and the frozen plan made from it. Whatever runs a plan, and however often, gives the same bits."""

import math
from functools import cached_property
from hashlib import sha256
from typing import Any, Literal, Protocol

import numpy as np
from pydantic import Field

from stillscene.filters.bands.layers import Layers, chosen_filter, layer_surveys, resolve_layers
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.registry import is_auto, make_filter
from stillscene.workers.cluster.versions import software
from stillscene.workers.inputs.description import Band, Description, Record
from stillscene.workers.inputs.opening import Selection, open_scene
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.inputs.unpacking import needs_unpacking
from stillscene.workers.planning.sizing import Capacity, Sizing
from stillscene.workers.storage import web
from stillscene.workers.storage.location import Location

Format = Literal["cog", "zarr"]
SMALLEST_CHUNK, LARGEST_CHUNK = 16, 16384


class Request(Selection):
    scene: str
    second: str | None = None  # the other image of an interferometric pair
    filter: str = "auto"
    parameters: dict[str, Any] = {}
    format: Format = "cog"
    zarr_version: int = Field(2, ge=2, le=3)
    overviews: bool = False
    chunk: int | None = Field(None, ge=SMALLEST_CHUNK, le=LARGEST_CHUNK)
    dtype: Literal["same", "float32"] = "same"

    @property
    def locations(self) -> list[Location]:
        return [Location.parse(url) for url in (self.scene, self.second) if url is not None]


class Plan(Record):
    format_version: Literal[1] = 1
    software: str
    scene: Scene
    input_version: str
    filter_name: str
    parameters: tuple[dict[str, Any], ...]  # for each layer, with nothing left to estimate
    result: Description
    format: Format
    zarr_version: int
    overviews: bool
    chunk: int
    notes: tuple[str, ...]

    @cached_property
    def filter(self) -> Layers:
        return Layers(
            tuple(make_filter(self.filter_name, each) for each in self.parameters), self.scene.description.alpha
        )

    @property
    def _sizing(self) -> Sizing:
        return Sizing(self.scene, self.filter)

    @property
    def halo(self) -> int:
        return self._sizing.halo

    @property
    def chunks(self) -> list[Box]:
        return self.scene.box.tiles(self.chunk)

    @cached_property
    def unpacks(self) -> bool:
        return needs_unpacking(self.scene, self.chunk)

    @property
    def cpu_seconds(self) -> float:
        return self._sizing.cpu_seconds(self.chunk)

    @property
    def core_bytes(self) -> int:
        return self._sizing.core_bytes(self.chunk)

    @property
    def digest(self) -> str:
        """The same for two plans that give the same output, from the same version of the input."""
        unique = {"scene": {"sources": {"__all__": {"opened_as"}}}}
        return sha256(self.model_dump_json(exclude=unique).encode()).hexdigest()[:16]

    @property
    def recipe(self) -> dict[str, Any]:
        """Stored with the result: enough to make it again."""
        parameters = self.parameters[0] if len(self.parameters) == 1 else list(self.parameters)
        nodata = self.scene.description.nodata
        return {
            "format_version": 1,
            "software": self.software,
            "filter": self.filter_name,
            "parameters": parameters,
            "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
        }


def format_of(output: Location) -> Format:
    formats: dict[str, Format] = {".tif": "cog", ".tiff": "cog", ".zarr": "zarr"}
    if output.suffix not in formats:
        raise InputError(f"cannot tell which format to write to {output}: end its name in .tif or .zarr")
    return formats[output.suffix]


class Guard(Protocol):
    """Raises to refuse."""

    def check_readable(self, location: Location) -> None:
        """Sees each web address before it is asked for anything."""

    def check_scene(self, location: Location) -> None:
        """Sees each scene before it is opened."""


def make_plan(request: Request, capacity: Capacity = Capacity(), guard: Guard | None = None) -> Plan:  # noqa: B008
    if not is_auto(request.filter):
        make_filter(request.filter, request.parameters)  # a mistake here is found before the scene is touched
    if request.format == "cog" and request.zarr_version != 2:
        raise InputError("the Zarr version is for a Zarr result: leave it out, or write .zarr")
    notes: list[str] = []
    permit = (lambda url: guard.check_readable(Location.parse(url))) if guard else (lambda url: None)
    locations = [Location(web.final_url(each.url, permit)) if each.is_web else each for each in request.locations]
    if guard:
        for location in locations:
            guard.check_scene(location)
    scene, layers = _resolved(open_scene(locations, request, notes), request, notes)
    return Plan(
        software=software(),
        scene=scene,
        input_version=scene.version(),
        filter_name=layers.name,
        parameters=tuple(each.recorded() for each in layers.filters),
        result=_result(scene.description, layers, request, notes),
        format=request.format,
        zarr_version=request.zarr_version,
        overviews=request.overviews or request.format == "cog",
        chunk=Sizing(scene, layers).chunk(request.chunk, capacity),
        notes=tuple(dict.fromkeys(notes)),
    )


def _resolved(scene: Scene, request: Request, notes: list[str]) -> tuple[Scene, Layers]:
    description = scene.description

    def surveys(of: Scene) -> list[Any]:
        survey = of.survey()
        survey.notes = notes
        is_pair = description.is_complex and len(description.bands) == 2
        return layer_surveys(survey, 1 if is_pair else description.layers, description.alpha)

    stored = surveys(scene)
    unresolved = chosen_filter(request.filter, request.parameters, stored)
    if _needs_physical_values(unresolved) and any((band.scale, band.offset) != (1, 0) for band in description.bands):
        scene = scene.model_copy(update={"physical": True})
    layers = resolve_layers(unresolved, surveys(scene) if scene.physical else stored, description.alpha)
    return scene, layers.informed(scene.windows(layers.sample_boxes_for(scene.box)))


def _needs_physical_values(unresolved: Filter) -> bool:
    """Additive noise is the same in any linear units. Speckle is not."""
    return hasattr(unresolved, "domain") and not getattr(unresolved, "is_gaussian", False)


def _result(scene: Description, layers: Layers, request: Request, notes: list[str]) -> Description:
    changes: dict[str, Any] = {}
    if layers.output_bands or scene.is_complex:  # new quantities, in which zero is a value
        names = layers.output_bands or [band.name for band in scene.bands]
        changes = {"dtype": "float32", "nodata": math.nan, "bands": tuple(Band(name=name) for name in names)}
    elif request.dtype == "float32":
        changes["dtype"] = "float32"
        if scene.nodata is not None and float(np.float32(min(abs(scene.nodata), 3.4028234e38))) != abs(scene.nodata):
            changes["nodata"] = math.nan
    elif scene.is_integer and scene.has_mask and scene.nodata is None and scene.alpha is None:
        changes["nodata"] = int(np.iinfo(scene.dtype).min)
        notes.append(f"the scene's mask becomes nodata = {changes['nodata']} in the result")
    return scene.model_copy(update=changes)
