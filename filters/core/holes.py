"""Gap filling, so that a patch or window that overlaps missing pixels can still be used."""

import math

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.memory import item


def filled(pixels: Pixels, radius: int, elsewhere: float = 0.0) -> Pixels:
    """Replace each NaN of a (band, y, x) array by the mean of the valid pixels within ``radius``.

    A NaN with no valid pixel that near becomes ``elsewhere``. An array without NaN is returned as it is, not copied.
    """
    if not np.isnan(pixels).any():
        return pixels
    out = np.array(pixels, order="C")
    for band, target in zip(np.ascontiguousarray(pixels), out, strict=True):
        _fill(band, radius, elsewhere, target)
    return out


@kernel
def _fill(plane: Pixels, radius: int, elsewhere: float, out: Pixels) -> None:
    """Set ``out`` wherever the (y, x) ``plane`` is NaN. The inside of a large hole is passed over without summing."""
    height, width = plane.shape
    for y in range(height):
        top, bottom = max(y - radius, 0), min(y + radius + 1, height)
        last_valid = -width - radius  # the latest column, up to the window's right side, with a valid pixel
        for ahead in range(width + radius):
            x = ahead - radius
            if ahead < width:
                for row in range(top, bottom):
                    if not math.isnan(item(plane, row, ahead)):
                        last_valid = ahead
                        break
            if x >= 0 and math.isnan(item(plane, y, x)):
                total, count = 0.0, 0
                for column in range(max(x - radius, 0), last_valid + 1):
                    for row in range(top, bottom):
                        value = item(plane, row, column)
                        if not math.isnan(value):
                            total, count = total + value, count + 1
                out[y, x] = total / count if count else elsewhere
