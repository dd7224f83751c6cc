"""One pass of weighted maximum likelihood, for any of the models in ``similarity``."""

from typing import Any, NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.likelihood.minimum_smoothing import LEAST_LOOKS, share_largest_weights
from stillscene.filters.likelihood.similarity import InsarPair, contribution
from stillscene.filters.likelihood.weighing import OFFSETS_AT_ONCE, Sums, Weighing, add_to, squared_weight, weigh_tile
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH, maximum, where
from stillscene.filters.simd.memory import aligned_zeros, fixed, load, store, whole_lanes

_HEADROOM = 40.0  # log2 of the largest weight, which leaves 140 bits below it and room to square it
_TILE, _TILE_WITH_WEIGHTS = (256, 256), (64, 112)


class WindowSizes(NamedTuple):
    """The sides of one pass's search window and patch, in pixels."""

    search: int
    patch: int

    @property
    def reach(self) -> int:
        return self.search // 2 + self.patch // 2

    @property
    def cost(self) -> float:
        """The CPU seconds that a pass takes for a megapixel, roughly."""
        return 0.02 + 4e-5 * self.search**2 * (13 + self.patch)

    def plane(self, block: Block, wanted: Box, band: int = 0) -> Pixels:
        """Return a (y, x) copy of one band over ``wanted`` grown by ``reach``, padded for vector reads."""
        return block.band(band).mirrored(wanted.grown(self.reach), slack=2 * WIDTH)[0]


def weighted_means(
    model: Any, excluded: Pixels, wanted: Box, windows: WindowSizes, *, least_cost: float = 0, smoothing: bool = False
) -> Pixels:
    """Return the non-local mean of each of the model's values in ``wanted``, shaped (value, y, x).

    With minimum ``smoothing``, a last plane holds the effective number of pixels averaged, (Σw)²/Σw². ``excluded`` is
    infinite at pixels that take no part, and zero elsewhere. ``least_cost`` is the cost between two equal pixels. A
    pixel whose weights all underflow keeps its own values.
    """
    (height, width), reach = _TILE_WITH_WEIGHTS if smoothing else _TILE, windows.search // 2
    line, kept_rows = whole_lanes(width + 2 * windows.reach) + WIDTH, (height + reach) * smoothing
    weighing = Weighing(
        reach,
        fixed(windows.patch),
        _HEADROOM + least_cost * windows.patch**2,
        excluded,
        bool(excluded.any()),
        kept_rows,
        aligned_zeros(OFFSETS_AT_ONCE * (windows.patch + 1), line),
        aligned_zeros(max((reach + 1) * windows.search * kept_rows, OFFSETS_AT_ONCE), line),
    )
    values = 3 if isinstance(model, InsarPair) else 1
    planes = aligned_zeros(values + 2 + smoothing, height, width)
    sums = Sums(tuple(planes[:values]), tuple(planes[values:-1]), planes[-1])
    out = np.empty((values + smoothing, *wanted.shape), np.float32)
    for tile in wanted.tiles(height, width):
        planes.fill(0)
        _average_tile(
            model, weighing, tile.relative_to(wanted.grown(windows.reach)), sums, aligned_zeros(LEAST_LOOKS, WIDTH)
        )
        out[tile.within(wanted)] = planes[: len(out), : tile.shape[0], : tile.shape[1]]
    return out


@kernel
def _average_tile(model: Any, weighing: Weighing, tile: Box, sums: Sums, largest: Pixels) -> None:
    """Leave a tile's means in ``sums.weighted_values``, and (Σw)²/Σw² in ``sums.weight_sums[0]``."""
    weigh_tile(model, weighing, tile, sums)
    for y in range(tile.bottom - tile.top):
        for x in range(0, tile.right - tile.left, WIDTH):
            # A pixel gets the weight of its most similar neighbour; its own would swamp the rest.
            max_weight, own = load(sums.max_weight, y, x), contribution(model, tile.top + y, tile.left + x, 0, 0)
            add_to(sums.weighted_values, y, x, (max_weight * own[0], max_weight * own[1], max_weight * own[2]))
            add_to(sums.weight_sums, y, x, (max_weight, squared_weight(max_weight)))
            if len(sums.weight_sums) > 1:
                share_largest_weights(model, weighing, tile, y, x, sums, largest)
            total = load(sums.weight_sums[0], y, x)
            for k in range(len(sums.weighted_values)):
                mean = load(sums.weighted_values[k], y, x) / total
                store(sums.weighted_values[k], y, x, where(max_weight > 0, mean, own[k]))
            store(sums.weight_sums[0], y, x, maximum(total * total / load(sums.weight_sums[-1], y, x), 1.0))
