"""From a path or URL to a scene that any worker can read."""

import uuid

import numpy as np
from pydantic import Field

from stillscene.filters.errors import InputError
from stillscene.filters.geometry import Box, working_pixels
from stillscene.filters.survey import Survey
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.scene import Description, Record
from stillscene.workers.storage import Location


class Scene(Record):
    source: RasterSource | LabelledSource = Field(discriminator="kind")
    description: Description

    @property
    def box(self) -> Box:
        return Box.of(self.description.shape)

    def read(self, box: Box) -> np.ndarray:
        """The working pixels of ``box``."""
        stored = self.source.read(box)
        pixels = working_pixels(stored)
        if (nodata := self.description.nodata) is not None:
            with np.errstate(over="ignore"):
                pixels[stored == nodata] = np.nan
        return pixels

    def survey(self) -> Survey:
        description = self.description
        return Survey(
            description.shape,
            np.dtype(description.dtype),
            lambda boxes: list(map(self.read, boxes)),
            description.bands[0].units,
        )


def open_scene(location: Location, nodata: float | None = None) -> Scene:
    """``nodata`` overrules what the scene declares."""
    if not location.exists():
        raise InputError(f"{location} does not exist: check the path")
    is_folder = location.size() is None
    source = (
        LabelledSource(url=location.url, opened_as=uuid.uuid4().hex) if is_folder else RasterSource(url=location.url)
    )
    description = source.describe()
    if nodata is not None:
        description = description.model_copy(update={"nodata": _storable(nodata, description)})
    return Scene(source=source, description=description)


def _storable(nodata: float, description: Description) -> float:
    if description.is_integer:
        limits = np.iinfo(description.dtype)
        if not (limits.min <= nodata <= limits.max and float(nodata).is_integer()):
            raise InputError(f"nodata={nodata:g} cannot occur in {description.dtype}: give a whole number in its range")
    return nodata
