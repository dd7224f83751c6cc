"""A source that covers only a part of its scene, such as one date of a stack whose files differ in extent."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from stillscene.filters.bands.band import Planes
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.inputs.raster import RasterSource


class PlacedSource(Record):
    """Another source at its ``place`` in a larger scene. Pixels outside that place are masked."""

    kind: Literal["placed"] = "placed"
    url: str
    inner: Annotated[RasterSource | LabelledSource, Field(discriminator="kind")]
    place: Box  # in the scene
    dtypes: tuple[str, ...]

    def files(self) -> list[str]:
        return self.inner.files()

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        """Yield the stored values in each box of the scene, as one masked (y, x) plane for each band."""
        with self.inner.reader() as read:
            for box in boxes:
                planes = [np.ma.array(np.zeros(box.shape, dtype), mask=True) for dtype in self.dtypes]
                if all((shared := box.clipped(self.place)).shape):
                    for plane, part in zip(planes, read(shared.relative_to(self.place)), strict=True):
                        plane[shared.within(box)] = part
                yield planes
