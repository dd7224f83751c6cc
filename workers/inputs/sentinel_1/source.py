"""Reading the polarisations of one Sentinel-1 swath."""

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
    """The polarisations of one swath, calibrated if that was asked for, and with the border strip masked."""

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
        return [self.url, *(url for group in (self.images, self.tables) for each in group for url in each.files())]

    def gain(self, band: int, box: Box) -> np.ndarray | np.float32:
        """Return the (y, x) calibration gain that the counts are divided by, or 1 without calibration."""
        return self.tables[band].gain(self.calibration).at(box) if self.calibration else np.float32(1)

    def noise(self, band: int, box: Box) -> np.ndarray:
        """Return the (y, x) thermal noise as an intensity, calibrated as the band is."""
        return self.tables[band].noise_power().at(box) / np.square(self.gain(band, box))

    def read_guide(self, box: Box) -> np.ndarray:
        """Return the (y, x) counts of the image in which the border strip is sought."""
        ((plane,),) = self.images[self.guide].read([box])
        return plane

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        """Yield each box as one (y, x) plane for each polarisation."""
        with ExitStack() as stack:
            readers = [stack.enter_context(image.reader()) for image in self.images]
            for box in boxes:
                planes = [read(box)[0] for read in readers[: self.bands]]
                strip = np.zeros(box.shape, bool)
                if self.faint is not None:
                    strip = strip_in(box, self._guide_reader(readers[self.guide], box, planes), self.shape, self.faint)
                yield [self._prepared(band, plane, strip, box) for band, plane in enumerate(planes)]

    def _guide_reader(self, read: Callable[[Box], Planes], held: Box, planes: Planes) -> Callable[[Box], np.ndarray]:
        """Return a function that reads the guide, from the ``planes`` of the box ``held`` where they suffice."""
        return lambda box: (
            planes[self.guide][box.within(held)]
            if self.guide < self.bands and box.clipped(held) == box
            else read(box)[0]
        )

    def _prepared(self, band: int, counts: np.ndarray, strip: np.ndarray, box: Box) -> np.ndarray:
        """Return a band's counts without the strip, and calibrated if asked, which makes an amplitude an intensity."""
        if np.iscomplexobj(counts):
            return counts / self.gain(band, box) if self.calibration else counts
        if not self.calibration:
            return np.ma.array(counts, mask=strip) if strip.any() else counts
        intensity = np.square(counts.astype(np.float32) / self.gain(band, box))
        return np.where(strip | (counts == 0), np.float32(np.nan), intensity)
