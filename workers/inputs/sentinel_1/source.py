"""The polarisations of one swath, calibrated and without their border strip as they are read."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from stillscene.filters.bands.band import Planes
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.sentinel_1.border_strip import strip_in
from stillscene.workers.inputs.sentinel_1.tables import Tables
from stillscene.workers.request import Calibration


class SentinelSource(Record):
    kind: Literal["sentinel-1"] = "sentinel-1"
    url: str
    shape: tuple[int, int]
    images: tuple[Annotated[RasterSource | LabelledSource, Field(discriminator="kind")], ...]
    tables: tuple[Annotated[Tables, Field(discriminator="kind")], ...]
    bands: int  # how many of the images are the scene's; one more may be there only as the guide
    calibration: Calibration | None
    guide: int  # the image that the border strip is found in: a co-polarised one, which is the brightest
    faint: float | None = None  # the count up to which a pixel may belong to the strip; None if none is sought

    def files(self) -> list[str]:
        return [
            self.url,
            *(url for each in self.images for url in each.files()),
            *(url for each in self.tables for url in each.files()),
        ]

    def gain(self, band: int, box: Box) -> np.ndarray | np.float32:
        """Gives what the counts are divided by."""
        return self.tables[band].gain(self.calibration).at(box) if self.calibration else np.float32(1)

    def noise(self, band: int, box: Box) -> np.ndarray:
        """Gives the thermal noise as an intensity, calibrated as the band is."""
        return self.tables[band].noise_power().at(box) / np.square(self.gain(band, box))

    def read_guide(self, box: Box) -> np.ndarray:
        ((plane,),) = self.images[self.guide].read([box])
        return plane

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        with ExitStack() as stack:
            readers = [stack.enter_context(image.reader()) for image in self.images]
            for box in boxes:
                planes, strip = [read(box)[0] for read in readers[: self.bands]], np.zeros(box.shape, bool)
                if self.faint is not None:
                    strip = strip_in(box, self._guide_reader(readers[self.guide], box, planes), self.shape, self.faint)
                yield [self._prepared(band, plane, strip, box) for band, plane in enumerate(planes)]

    def _guide_reader(self, read: Callable[[Box], Planes], held: Box, planes: Planes) -> Callable[[Box], np.ndarray]:
        """Takes what it can from the ``planes`` that were just read."""
        return lambda box: (
            planes[self.guide][box.within(held)]
            if self.guide < self.bands and box.clipped(held) == box
            else read(box)[0]
        )

    def _prepared(self, band: int, counts: np.ndarray, strip: np.ndarray, box: Box) -> np.ndarray:
        if np.iscomplexobj(counts):
            return counts / self.gain(band, box) if self.calibration else counts
        if not self.calibration:
            return np.ma.array(counts, mask=strip) if strip.any() else counts
        return np.where(
            strip | (counts == 0), np.float32(np.nan), np.square(counts.astype(np.float32) / self.gain(band, box))
        )
