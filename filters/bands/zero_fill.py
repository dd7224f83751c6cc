"""Zeros that are fill, in a band where a zero by itself is a value."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.record import Record

COMPLEX_RUN = 4  # no speckle gives this many complex zeros in a line
BORDER_RUN = 24  # clipped noise gives far fewer


class ZeroFill(Record):
    """A zero is missing among ``run`` in a line, down or across, or among four that reach the scene's edge."""

    run: int
    enclosed: tuple[Box, ...] = ()  # areas of zeros that are known to lie inside the scene, and so are values

    @property
    def reach(self) -> int:
        return self.run - 1

    def found_in(self, block: Block, band: int, wanted: Box) -> np.ndarray:
        """Gives which pixels of ``wanted`` are fill. The block must hold ``reach`` around it."""
        if not (block.part(wanted)[band] == 0).any():
            return np.zeros(wanted.shape, bool)
        frame = wanted.grown(self.reach)
        zero = np.zeros(frame.shape, bool)
        zero[block.scene.grown(self.run - COMPLEX_RUN).clipped(frame).within(frame)] = True
        zero[frame.clipped(block.scene).within(frame)] = block.part(frame.clipped(block.scene))[band] == 0
        fill = (_in_runs(zero, self.run, 0) | _in_runs(zero, self.run, 1))[wanted.within(frame)]
        for box in self.enclosed:
            if all((shared := box.clipped(wanted)).shape):
                fill[shared.within(wanted)] = False
        return fill


def _in_runs(zero: np.ndarray, run: int, axis: int) -> np.ndarray:
    """Opens the mask by a line of ``run`` pixels."""
    cores = minimum_filter1d(zero, run, axis, mode="constant")
    return maximum_filter1d(cores, run, axis, mode="constant", origin=run % 2 - 1)


def without_fill(block: Block, fills: list[ZeroFill | None]) -> Block:
    """Gives the block with NaN for each band's fill, and smaller by the reach that this takes."""
    if not any(fills):
        return block
    box = block.cropped(block.box).inner(max(fill.reach for fill in fills if fill))
    pixels = block.part(box).copy()
    for band, fill in enumerate(fills):
        if fill:
            pixels[band][fill.found_in(block, band, box)] = np.nan
    return Block(pixels, box, block.scene)
