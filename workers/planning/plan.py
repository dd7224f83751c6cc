"""The frozen plan of a run. A plan gives the same pixels, to the bit, wherever and however often it runs."""

import math
import re
from functools import cached_property
from hashlib import sha256
from typing import Any, Literal, Self

from pydantic import model_validator

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.meaning import Meaning
from stillscene.filters.core.messages import WarningNote
from stillscene.filters.core.record import Record
from stillscene.filters.recipes.group import Group, Image
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.registry import make_filter
from stillscene.workers.errors import without_queries
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.inputs.unpacking import needs_unpacking
from stillscene.workers.planning import migrations
from stillscene.workers.planning.conversion import Conversion
from stillscene.workers.planning.sizing import Sizing
from stillscene.workers.request import Format


class PlannedGroup(Record):
    """The stored form of a group: the bands that are filtered together, their filter and its parameters."""

    images: tuple[Image, ...]
    filter: str
    parameters: dict[str, Any]  # with nothing left to estimate
    confidence: float | None = None  # in the noise estimate, from 0 to 1

    @classmethod
    def of(cls, group: Group) -> Self:
        chosen = group.filter
        return cls(images=group.images, filter=chosen.name, parameters=chosen.recorded(), confidence=group.confidence)


class Plan(Record):
    """All that a worker needs to filter any chunk of a scene and write it. Older formats upgrade as they load."""

    format_version: Literal[3] = 3
    software: str  # the name and version of the release that made the plan
    scene: Scene
    input_version: str  # a digest that changes when any of the scene's files does
    meanings: tuple[Meaning, ...]
    groups: tuple[PlannedGroup, ...]
    conversions: tuple[Conversion, ...] = ()
    result: Description
    noise_map: Description | None = None  # if one is to be written
    format: Format
    zarr_version: int
    overviews: bool
    chunk: int  # the side of a chunk, in pixels
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @model_validator(mode="before")
    @classmethod
    def _from_earlier_formats(cls, stored: Any) -> Any:
        return migrations.upgraded(stored) if isinstance(stored, dict) else stored

    @property
    def remarks(self) -> tuple[str, ...]:
        """The lines that a user is shown before the run: what the bands are, the notes, and the warnings."""
        return *self.recipe.explanation(), *self.notes, *map(WarningNote, self.warnings)

    @cached_property
    def recipe(self) -> Recipe:
        """The groups of bands with their filters, rebuilt from the stored parameters."""
        bands = self.scene.description.bands
        groups = (
            Group(each.images, make_filter(each.filter, each.parameters), bands, self.meanings) for each in self.groups
        )
        return Recipe(bands, self.meanings, tuple(groups))

    @property
    def halo(self) -> int:
        """The margin that a chunk needs from its neighbours, in pixels."""
        return self.recipe.halo

    @property
    def chunks(self) -> list[Box]:
        return self.scene.box.tiles(self.chunk)

    @cached_property
    def unpacks(self) -> bool:
        """Whether the input is decoded once before filtering, because its layout is too slow to read by chunks."""
        return needs_unpacking(self.scene, self.chunk)

    @property
    def cpu_seconds(self) -> float:
        """The projected CPU time of the whole run."""
        return Sizing(self.scene, self.recipe).cpu_seconds(self.chunk)

    @property
    def core_bytes(self) -> int:
        """The projected peak memory of a worker, for each of its cores."""
        return Sizing(self.scene, self.recipe).core_bytes(self.chunk)

    @property
    def digest(self) -> str:
        """A digest that is equal for two plans that give the same result from the same version of the input."""
        # A link may be signed again, or a file be opened in another way, without changing the result.
        lasting = without_queries(re.sub(r'"opened_as":"\w*"', "", self.model_dump_json()))
        return sha256(lasting.encode()).hexdigest()[:16]

    @property
    def provenance(self) -> dict[str, Any]:
        """The recipe as it is stored with the result, which is enough to make that result again."""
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
        """The radiometric calibration, noise subtraction and change of domain, as far as they apply."""
        calibrations = (band.tags.get("calibration") for band in self.scene.description.bands)
        asked = [each for each in self.conversions if each.is_asked]
        steps = {
            "calibrate": next(filter(None, calibrations), None),
            "subtract_noise": any(each.subtracts_noise for each in asked),
            "floor_from_table": bool(self.scene.restored),
            "output_domain": next((each.target for each in asked), None),
        }
        return {name: value for name, value in steps.items() if value}
