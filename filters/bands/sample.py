"""The windows of a scene from which its bands are judged and its noise is estimated."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from stillscene.filters.bands.band import Band, Planes, working_bands
from stillscene.filters.bands.zero_fill import without_fill
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.survey import Survey, sample_boxes


class Sample:
    """A scene's bands, and windows of their pixels that are read on first use.

    ``read`` returns the stored planes in each box, and ``labels`` is the text of the scene's metadata. The last two
    reads are kept, so that all bands and groups share them.
    """

    def __init__(
        self, bands: Sequence[Band], scene: Box, read: Callable[[Sequence[Box]], Iterable[Planes]], labels: str = ""
    ) -> None:
        self.bands, self.scene, self.labels = tuple(bands), scene, labels
        self.is_thorough = True
        """Whether the noise will be estimated, so that a full survey is read anyway."""
        self.may_look = True
        """Whether pixels may be read for checks that can wait. It is false for a lazy array."""
        self.wants_domains = False
        """Whether radar bands need a domain even for a filter without speckle, as the result will be converted."""
        self.floorless: frozenset[int] = frozenset()
        """The bands from which no noise floor was subtracted, by their product's word."""
        self.was_read = False
        self._read = read
        self._kept: dict[tuple[Box, ...], list[Planes]] = {}

    @property
    def window_side(self) -> int:
        """The side of a window, in pixels. It shrinks with many bands, to keep to tens of millions of values."""
        return next((side for most, side in ((24, 256), (80, 128), (300, 64)) if len(self.bands) <= most), 32)

    @property
    def glance(self) -> list[Box]:
        """The boxes of the few windows that suffice when no noise is estimated."""
        return sample_boxes(*self.scene.shape, 9, self.window_side)

    def stored(self, boxes: Sequence[Box]) -> list[Planes]:
        """Return each band's stored values in each box."""
        key = tuple(boxes)
        if key not in self._kept:
            self.was_read = True
            self._kept = dict(list(self._kept.items())[-1:])
            self._kept[key] = list(self._read(boxes))
        return self._kept[key]

    @cached_property
    def windows(self) -> Sequence[np.ndarray]:
        """The (band, y, x) windows in which the bands are judged."""

        def read(boxes: Sequence[Box]) -> list[np.ndarray]:
            fills = [band.zero_fill for band in self.bands]
            pixels = (working_bands(planes, self.bands) for planes in self.stored(boxes))
            return [without_fill(block, fills).pixels for block in map(Block, pixels, boxes, boxes)]

        survey = Survey((len(self.bands), *self.scene.shape), np.dtype(np.float32), read, window_side=self.window_side)
        return survey.windows if self.is_thorough else read(self.glance)
