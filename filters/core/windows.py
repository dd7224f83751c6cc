"""Sums and means over sliding windows. They avoid running sums, whose rounding would depend on the chunk."""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH
from stillscene.filters.simd.memory import load, store


def window_sum(block: Block, radius: int, wanted: Box | None = None) -> Block:
    """Sum each band over the square of side ``2·radius + 1`` around each pixel, mirroring the scene's edges.

    The result covers ``wanted`` or, without it, ``block.inner(radius)``.
    """
    wanted = wanted or block.inner(radius)
    planes = block.mirrored(wanted.grown(radius), slack=WIDTH).astype(np.float32, copy=False)
    for plane in planes:
        _sum_in_place(plane, *wanted.shape, 2 * radius + 1)
    return Block(planes[:, : wanted.shape[0], : wanted.shape[1]], wanted, block.scene)


def valid_mean(band: Block, radius: int) -> Block:
    """Average the valid pixels of one band within ``radius`` of each pixel. The mean of none is NaN."""
    valid = ~np.isnan(band.pixels)
    sums = window_sum(
        band.with_pixels(np.concatenate([np.where(valid, band.pixels, 0), valid], dtype=np.float32)), radius
    )
    with np.errstate(invalid="ignore"):
        return sums.with_pixels(sums.pixels[:1] / sums.pixels[1:])


@kernel
def _sum_in_place(plane: Pixels, height: int, width: int, side: int) -> None:
    """Store each window's sum at its top-left pixel, which no later window reads."""
    for y in range(height):
        for x in range(0, width + side - 1, WIDTH):
            total = load(plane, y, x)
            for k in range(1, side):
                total += load(plane, y + k, x)
            store(plane, y, x, total)
        for x in range(0, width, WIDTH):
            total = load(plane, y, x)
            for k in range(1, side):
                total += load(plane, y, x + k)
            store(plane, y, x, total)
