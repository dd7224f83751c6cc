"""From a path or URL to a scene that any worker can read."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from stillscene.filters.errors import InputError
from stillscene.filters.geometry import Box, working_pixels
from stillscene.filters.survey import Survey
from stillscene.workers.inputs.labelled import LabelledSource, labelled_sources
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.scene import Description, Record
from stillscene.workers.storage import Location

Source = Annotated[RasterSource | LabelledSource, Field(discriminator="kind")]


class Scene(Record):
    sources: tuple[Source, ...]  # their bands follow one another
    description: Description

    @property
    def box(self) -> Box:
        return Box.of(self.description.shape)

    def read(self, box: Box) -> np.ndarray:
        """The working pixels of ``box``."""
        stored = np.concatenate([source.read(box) for source in self.sources])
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


def open_scene(locations: Sequence[Location], nodata: float | None = None) -> Scene:
    """Several locations are co-registered images. ``nodata`` overrules what the scene declares."""
    sources = tuple(source for location in locations for source in _sources(location))
    description = _stacked([source.describe() for source in sources])
    if nodata is not None:
        description = description.model_copy(update={"nodata": _storable(nodata, description)})
    return Scene(sources=sources, description=description)


def _sources(location: Location) -> Sequence[Source]:
    if not location.exists():
        raise InputError(f"{location} does not exist: check the path")
    return labelled_sources(location) if location.size() is None else [RasterSource(url=location.url)]


def _stacked(parts: Sequence[Description]) -> Description:
    first = parts[0]
    for other in parts[1:]:
        if other.shape[1:] != first.shape[1:]:
            raise InputError(
                f"the images differ in shape, {first.height}×{first.width} and {other.height}×{other.width}: "
                "co-register them to one grid first"
            )
        if (np.dtype(other.dtype).kind == "c") != (np.dtype(first.dtype).kind == "c"):
            raise InputError("one image is complex and the other is not: give two single-look complex images")
    dtype = np.result_type(*(part.dtype for part in parts)).name
    return first.model_copy(update={"dtype": dtype, "bands": tuple(band for part in parts for band in part.bands)})


def _storable(nodata: float, description: Description) -> float:
    if description.is_integer:
        limits = np.iinfo(description.dtype)
        if not (limits.min <= nodata <= limits.max and float(nodata).is_integer()):
            raise InputError(f"nodata={nodata:g} cannot occur in {description.dtype}: give a whole number in its range")
    elif float(np.finfo(description.dtype).max) < abs(nodata) < np.inf:
        raise InputError(f"nodata={nodata:g} cannot occur in {description.dtype}: give a number in its range")
    return nodata
