"""The frozen plan of a run. Whatever runs a plan, and however often, gives the same bits."""

import math
import re
from functools import cached_property
from hashlib import sha256
from typing import Any, Literal

from pydantic import model_validator

from stillscene.filters.bands.group import Group, Image
from stillscene.filters.bands.recipe import Recipe
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.meaning import Meaning
from stillscene.filters.core.record import Record
from stillscene.filters.core.registry import make_filter
from stillscene.filters.core.survey import WARNING
from stillscene.workers.errors import without_queries
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.inputs.unpacking import needs_unpacking
from stillscene.workers.outputs.radiometry import Conversion
from stillscene.workers.planning import format_1
from stillscene.workers.planning.request import Format
from stillscene.workers.planning.sizing import Sizing


class PlannedGroup(Record):
    images: tuple[Image, ...]
    filter: str
    parameters: dict[str, Any]  # with nothing left to estimate
    confidence: float | None = None


class Plan(Record):
    format_version: Literal[2] = 2
    software: str
    scene: Scene
    input_version: str
    meanings: tuple[Meaning, ...]
    groups: tuple[PlannedGroup, ...]
    conversions: tuple[Conversion, ...] = ()
    result: Description
    format: Format
    zarr_version: int
    overviews: bool
    chunk: int
    notes: tuple[str, ...]

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, stored: Any) -> Any:
        return format_1.upgraded(stored) if isinstance(stored, dict) and stored.get("format_version") == 1 else stored

    @cached_property
    def recipe(self) -> Recipe:
        bands = self.scene.description.bands
        groups = (
            Group(each.images, make_filter(each.filter, each.parameters), bands, self.meanings) for each in self.groups
        )
        return Recipe(bands, self.meanings, tuple(groups))

    @property
    def halo(self) -> int:
        return self.recipe.halo

    @property
    def warnings(self) -> list[str]:
        return [note.removeprefix(WARNING) for note in self.notes if note.startswith(WARNING)]

    @property
    def chunks(self) -> list[Box]:
        return self.scene.box.tiles(self.chunk)

    @cached_property
    def unpacks(self) -> bool:
        return needs_unpacking(self.scene, self.chunk)

    @property
    def cpu_seconds(self) -> float:
        return Sizing(self.scene, self.recipe).cpu_seconds(self.chunk)

    @property
    def core_bytes(self) -> int:
        return Sizing(self.scene, self.recipe).core_bytes(self.chunk)

    @property
    def digest(self) -> str:
        """Is the same for two plans that give the same output, from the same version of the input."""
        lasting = without_queries(re.sub(r'"opened_as":"\w*"', "", self.model_dump_json()))  # a link may be signed anew
        return sha256(lasting.encode()).hexdigest()[:16]

    @property
    def provenance(self) -> dict[str, Any]:
        """The recipe as it is stored with the result: enough to make that again."""
        parameters, nodata = [group.parameters for group in self.groups], self.scene.description.nodata
        return {
            "format_version": 2,
            "software": self.software,
            "filter": self.recipe.name,
            "parameters": parameters[0] if len(parameters) == 1 else parameters,
            "groups": [
                {"filter": group.filter, "bands": [band + 1 for image in group.images for band in image]}
                for group in self.groups
            ],
            "meanings": list(map(str, self.meanings)),
            "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
        } | self._radiometry

    @property
    def _radiometry(self) -> dict[str, Any]:
        calibrations = (band.tags.get("calibration") for band in self.scene.description.bands)
        steps = {
            "calibrate": next(filter(None, calibrations), None),
            "subtract_noise": any(each.subtracts_noise for each in self.conversions),
            "output_domain": next((each.target for each in self.conversions), None),
        }
        return {name: value for name, value in steps.items() if value}
