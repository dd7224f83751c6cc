"""The windows of a scene from which its bands are judged and its noise is estimated."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from stillscene.filters.bands.band import Band, Planes, working_bands
from stillscene.filters.bands.zero_fill import without_fill
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.survey import Survey, sample_boxes


class Sample:
    """Reads nothing until it is asked, and keeps the last two reads, which every band and group then shares."""

    def __init__(
        self, bands: Sequence[Band], scene: Box, read: Callable[[Sequence[Box]], Iterable[Planes]], labels: str = ""
    ) -> None:
        self.bands, self.scene, self.labels = tuple(bands), scene, labels
        self.is_thorough = True  # whether the noise will be estimated, so that a full survey is read anyway
        self.may_look = True  # false for a lazy array, which is read only if it must be
        self.wants_domains = False  # even for a filter that assumes no speckle, as its result will be converted
        self.was_read = False
        self._read = read
        self._kept: dict[tuple[Box, ...], list[Planes]] = {}

    @property
    def window_side(self) -> int:
        """Smaller windows keep the sample of a spectrum or a long stack to some tens of millions of values."""
        return next((side for most, side in ((24, 256), (80, 128), (300, 64)) if len(self.bands) <= most), 32)

    @property
    def glance(self) -> list[Box]:
        """The few windows that suffice when no noise is estimated."""
        return sample_boxes(*self.scene.shape, 9, self.window_side)

    def stored(self, boxes: Sequence[Box]) -> list[Planes]:
        """Gives each band's stored values in each box."""
        if (key := tuple(boxes)) not in self._kept:
            self.was_read = True
            self._kept = dict(list(self._kept.items())[-1:])
            self._kept[key] = list(self._read(boxes))
        return self._kept[key]

    @cached_property
    def windows(self) -> Sequence[np.ndarray]:
        """The (band, y, x) windows in which the bands are judged."""

        def read(boxes: Sequence[Box]) -> list[np.ndarray]:
            fills = [band.zero_fill for band in self.bands]
            return [
                without_fill(Block(working_bands(planes, self.bands), box, box), fills).pixels
                for planes, box in zip(self.stored(boxes), boxes, strict=True)
            ]

        survey = Survey((len(self.bands), *self.scene.shape), np.dtype(np.float32), read, window_side=self.window_side)
        return survey.windows if self.is_thorough else read(self.glance)
