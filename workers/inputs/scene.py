"""A scene that any worker can read: its sources, and the part of them that is wanted."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Annotated

import numpy as np
from pydantic import Field

from stillscene.filters.bands.band import Planes, working_bands
from stillscene.filters.bands.sample import Sample
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.meaning import Domain
from stillscene.filters.core.record import Record
from stillscene.filters.speckle.radiometry import in_domain, intensity_of
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.inputs.placed import PlacedSource
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.raw import RawSource
from stillscene.workers.inputs.sentinel_1.source import SentinelSource
from stillscene.workers.inputs.sentinel_1.tables import Tables
from stillscene.workers.storage.location import Location

_AnySource = RasterSource | LabelledSource | RawSource | SentinelSource | PlacedSource
Source = Annotated[_AnySource, Field(discriminator="kind")]


class Scene(Record):
    """The sources of a scene, the window of them that is wanted, and its description.

    Boxes count from the window's first pixel. Working pixels are float32 or complex64, with NaN where missing.
    """

    sources: tuple[Source, ...]  # their bands follow one another
    window: Box  # the part of the sources that is the scene
    description: Description
    restored: tuple[int, ...] = ()  # the bands that are read with their subtracted thermal noise added back

    @property
    def box(self) -> Box:
        return Box.of(self.description.shape)

    def described(self, **changes: object) -> "Scene":
        """Return the scene with some fields of its description changed."""
        return self.model_copy(update={"description": self.description.model_copy(update=changes)})

    def files(self) -> list[Location]:
        """Return each file that the scene is read from, once."""
        return [Location(url) for url in dict.fromkeys(url for source in self.sources for url in source.files())]

    def version(self) -> str:
        """Return a digest that changes when any of the scene's files does."""
        files = sorted({entry for file in {each.outer for each in self.files()} for entry in file.versions()})
        return sha256(repr(files).encode()).hexdigest()[:16]

    def in_sources(self, boxes: Sequence[Box]) -> list[Box]:
        """Return boxes of the scene in the coordinates of its sources, which ignore the window."""
        return [box.relative_to(Box(-self.window.top, -self.window.left, 0, 0)) for box in boxes]

    def stored(self, boxes: Sequence[Box]) -> Iterator[Planes]:
        """Yield the stored values in each box, as one (y, x) plane for each band."""
        for box, *parts in zip(boxes, *(source.read(self.in_sources(boxes)) for source in self.sources), strict=True):
            planes = (plane for part in parts for plane in part)
            yield [self._with_noise(band, plane, box) for band, plane in enumerate(planes)]

    def stored_bands(self, box: Box, bands: Sequence[int]) -> Planes:
        """Return some bands' stored values, reading as little of the others as each source allows."""
        planes: dict[int, np.ndarray] = {}
        (inside,) = self.in_sources([box])
        for number in {self.description.bands[band].source for band in bands}:
            own = [index for index, band in enumerate(self.description.bands) if band.source == number]
            wanted = [band for band in own if band in bands]
            source = self.sources[number]
            if isinstance(source, RasterSource | LabelledSource) and wanted != own:
                planes |= zip(wanted, source.read_some(inside, [own.index(band) for band in wanted]), strict=True)
            else:
                planes |= zip(own, next(source.read([inside])), strict=True)
        return [self._with_noise(band, planes[band], box) for band in bands]

    def _with_noise(self, band: int, stored: np.ndarray, box: Box) -> np.ndarray:
        """Return a band's stored (y, x) values, as float32 with its thermal noise if it is one of the ``restored``."""
        if band not in self.restored:
            return stored
        described = self.description.bands[band]
        domain: Domain = "amplitude" if described.quantity == "amplitude" else "intensity"
        (pixels,) = working_bands([stored], [described])
        return in_domain(intensity_of(pixels, domain) + self.thermal_noise(band, box), domain)

    def read_bands(self, box: Box, bands: Sequence[int]) -> np.ndarray:
        """Return the (band, y, x) working pixels of some bands in a box."""
        return working_bands(self.stored_bands(box, bands), [self.description.bands[band] for band in bands])

    def read(self, boxes: Sequence[Box]) -> Iterator[np.ndarray]:
        """Yield the (band, y, x) working pixels of each box."""
        return (working_bands(planes, self.description.bands) for planes in self.stored(boxes))

    def tables_of(self, band: int) -> Tables | None:
        """Return the calibration and noise tables of a Sentinel-1 band, or None for any other."""
        source, number = self._in_source(band)
        return source.tables[number] if isinstance(source, SentinelSource) else None

    def _in_source(self, band: int) -> tuple[Source, int]:
        """Return a band's source, and its index among that source's bands."""
        numbers = [each.source for each in self.description.bands]
        return self.sources[numbers[band]], band - numbers.index(numbers[band])

    def thermal_noise(self, band: int, box: Box) -> np.ndarray:
        """Return the (y, x) thermal noise of a Sentinel-1 band, as an intensity."""
        source, number = self._in_source(band)
        assert isinstance(source, SentinelSource)
        return source.noise(number, *self.in_sources([box]))

    def read_reduced(self, box: Box, shape: tuple[int, int]) -> np.ndarray:
        """Return a box's working pixels at a smaller ``shape``. The scene must be the whole of one raster."""
        (source,) = self.sources
        assert isinstance(source, RasterSource)
        return working_bands(list(source.read_reduced(box, shape)), self.description.bands)

    def sample(self) -> Sample:
        """Return the ``Sample`` through which the bands' meanings and noise are surveyed."""
        return Sample(self.description.bands, self.box, self.stored, " ".join(map(str, self.description.tags.values())))
