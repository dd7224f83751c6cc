"""A scene that any worker can read: its sources, and what turns their values into working pixels."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Annotated

import numpy as np
from pydantic import Field

from stillscene.filters.core.geometry import Block, Box, working_pixels
from stillscene.filters.core.survey import Survey
from stillscene.workers.inputs.description import Description, Record
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.zeros import RUN, without_zero_runs
from stillscene.workers.storage.location import Location

Source = Annotated[RasterSource | LabelledSource, Field(discriminator="kind")]


class Scene(Record):
    sources: tuple[Source, ...]  # their bands follow one another
    window: Box  # the part of the sources that is the scene
    description: Description
    physical: bool = False  # apply each band's scale and offset

    @property
    def box(self) -> Box:
        return Box.of(self.description.shape)

    @property
    def halo(self) -> int:
        """What ``finished`` needs around a pixel."""
        return RUN - 1 if self.description.is_complex and self.description.nodata == 0 else 0

    def version(self) -> str:
        """Changes when any of the scene's files does."""
        files = sorted(
            {entry for source in self.sources for url in source.files() for entry in Location(url).versions()}
        )
        return sha256(repr(files).encode()).hexdigest()[:16]

    def read(self, boxes: Sequence[Box]) -> Iterator[np.ndarray]:
        """The working pixels of each box, but for ``finished``."""
        origin = Box(-self.window.top, -self.window.left, 0, 0)
        in_sources = [box.relative_to(origin) for box in boxes]
        for parts in zip(*(source.read(in_sources) for source in self.sources), strict=True):
            yield self._working(parts[0] if len(parts) == 1 else np.ma.concatenate(parts))

    def read_reduced(self, box: Box, shape: tuple[int, int]) -> np.ndarray:
        """For a scene that is the whole of one raster."""
        (source,) = self.sources
        assert isinstance(source, RasterSource)
        return self._working(source.read_reduced(box, shape))

    def _working(self, stored: np.ndarray) -> np.ndarray:
        pixels, description = working_pixels(stored), self.description
        if description.nodata is not None and not np.isnan(description.nodata) and not self.halo:
            with np.errstate(over="ignore"):
                pixels[np.ma.getdata(stored) == description.nodata] = np.nan
        for band, plane, values in zip(description.bands, pixels, np.ma.getdata(stored), strict=True):
            for value in set(band.missing) - {description.nodata}:
                plane[values == value] = np.nan
        if (alpha := description.alpha) is not None:
            opacity = np.nan_to_num(pixels[alpha])
            pixels[:, opacity == 0] = np.nan
            pixels[alpha] = opacity
        if self.physical:
            for band, plane in zip(description.bands, pixels, strict=True):
                plane[:] = plane * np.float32(band.scale) + np.float32(band.offset)
        return pixels

    def finished(self, block: Block) -> Block:
        """Zero is an ordinary complex sample, so where it is also nodata, only runs of it are missing."""
        return without_zero_runs(block.cropped(block.box)) if self.halo else block

    def windows(self, boxes: Sequence[Box]) -> list[np.ndarray]:
        """Each box by itself, for a survey."""
        return [
            self.finished(Block(pixels, box, box)).pixels for box, pixels in zip(boxes, self.read(boxes), strict=True)
        ]

    def survey(self) -> Survey:
        description = self.description
        # Scaled integers are amplitude by convention only if the scale is all there is to it.
        is_float = self.physical and (
            np.dtype(description.dtype).kind == "i" or any(band.offset for band in description.bands)
        )
        words = [
            *map(str, description.tags.values()),
            *(band.name or "" for band in description.bands),
            *(name for source in self.sources for name in getattr(source, "variables", ())),
        ]
        return Survey(
            description.shape,
            np.dtype(np.float32 if is_float else description.dtype),
            self.windows,
            description.bands[0].units,
            " ".join(words),
        )
