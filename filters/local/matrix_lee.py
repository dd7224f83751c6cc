"""Lee's filter for matrices, after Lee, Grunes and de Grandi, "Polarimetric SAR Speckle Filtering and Its Implication
for Classification" (1999). The span chooses one window and one weight for all elements, so a matrix stays positive.
"""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.local.edges import SIDES, centre_side, half_window, sub_windows
from stillscene.filters.local.statistics import TINY, region_mean, region_moments, square_offsets
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH, any_lane, maximum, splat, where
from stillscene.filters.simd.memory import load, store, whole_lanes


def matrix_lee(elements: Block, span: Block, wanted: Box, window: int, looks: float, refined: bool) -> Pixels:
    """Filter a matrix's (element, y, x) planes with the windows and weights of its ``span``, over ``wanted``."""
    frame, (height, width) = wanted.grown(window // 2), wanted.shape
    regions = np.hstack([half_window(window, side) for side in SIDES]) if refined else square_offsets(window)
    out = np.zeros((len(elements.pixels), height, whole_lanes(width)), np.float32)
    planes, spans = (each.mirrored(frame, slack=WIDTH) for each in (elements, span))
    _filter(
        planes,
        spans[0],
        window // 2,
        np.ascontiguousarray(regions),
        refined,
        sub_windows(max(window, 5)),
        1 / looks,
        out,
    )
    return out[..., :width]


@kernel
def _filter(
    planes: Pixels,
    span: Pixels,
    radius: int,
    regions: np.ndarray,
    refined: bool,
    squares: np.ndarray,
    noise: float,
    out: Pixels,
) -> None:
    choices = 8 if refined else 1
    size = regions.shape[1] // choices
    for row in range(out.shape[1]):
        for column in range(0, out.shape[2], WIDTH):
            y, x = row + radius, column + radius
            side = centre_side(span, y, x, squares) if refined else splat(0)
            for k in range(choices):
                if any_lane(side == k):
                    _, offset, variance = region_moments(span, y, x, regions, k * size, (k + 1) * size)
                    mean = load(span, y, x) + offset
                    weight = maximum(variance - mean * mean * noise, 0.0) / ((1 + noise) * maximum(variance, TINY))
                    for element in range(len(planes)):
                        _, offset = region_mean(planes[element], y, x, regions, k * size, (k + 1) * size)
                        value = load(planes[element], y, x) + (1 - weight) * offset
                        store(out[element], row, column, where(side == k, value, load(out[element], row, column)))
