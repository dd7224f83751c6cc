"""Telling zeros that are fill from zeros that are values, by the length of their runs."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.record import Record

COMPLEX_RUN = 4
"""No speckle gives this many complex zeros in a line."""
BORDER_RUN = 24
"""Clipped noise gives far fewer zeros in a line than this."""


class ZeroFill(Record):
    """The rule for which of a band's zeros are missing.

    A zero is missing in a line of ``run`` zeros, down or across, or in a line of four that reaches the scene's edge.
    """

    run: int
    enclosed: tuple[Box, ...] = ()
    """Areas of zeros that are known to lie inside the scene, and so are values."""

    @property
    def reach(self) -> int:
        """The distance, in pixels, to which a pixel's neighbours decide whether it is fill."""
        return self.run - 1

    def found_in(self, block: Block, band: int, wanted: Box) -> np.ndarray:
        """Return a (y, x) mask of the fill in ``wanted``. The block must hold ``reach`` pixels around it."""
        if not (block.part(wanted)[band] == 0).any():
            return np.zeros(wanted.shape, bool)
        frame = wanted.grown(self.reach)
        zero = np.zeros(frame.shape, bool)
        zero[block.scene.grown(self.run - COMPLEX_RUN).clipped(frame).within(frame)] = True
        zero[frame.clipped(block.scene).within(frame)] = block.part(frame.clipped(block.scene))[band] == 0
        fill = (_in_runs(zero, self.run, 0) | _in_runs(zero, self.run, 1))[wanted.within(frame)]
        for box in self.enclosed:
            shared = box.clipped(wanted)
            if all(shared.shape):
                fill[shared.within(wanted)] = False
        return fill


def _in_runs(zero: np.ndarray, run: int, axis: int) -> np.ndarray:
    """Return the mask's morphological opening by a line of ``run`` pixels along ``axis``."""
    cores = minimum_filter1d(zero, run, axis, mode="constant")
    return maximum_filter1d(cores, run, axis, mode="constant", origin=run % 2 - 1)


def without_fill(block: Block, fills: list[ZeroFill | None]) -> Block:
    """Return the block with NaN for each band's fill. It shrinks by the rules' reach, except at the scene's edges."""
    if not any(fills):
        return block
    box = block.cropped(block.box).inner(max(fill.reach for fill in fills if fill))
    pixels = block.part(box).copy()
    for band, fill in enumerate(fills):
        if fill:
            pixels[band][fill.found_in(block, band, box)] = np.nan
    return Block(pixels, box, block.scene)
