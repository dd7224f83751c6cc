"""NL-SAR's minimum smoothing, for pixels whose patch is so rare that only a few neighbours have any weight."""

from typing import Any

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.likelihood.similarity import contribution
from stillscene.filters.likelihood.weighing import Sums, Weighing, add_to, squared_weight, weights_row
from stillscene.filters.simd.compiler import inlined, routine
from stillscene.filters.simd.lanes import Lanes, any_lane, maximum, minimum, splat, where
from stillscene.filters.simd.memory import load, store

LEAST_LOOKS = 10


@routine
def share_largest_weights(
    model: Any, weighing: Weighing, tile: Box, y: int, x: int, sums: Sums, largest: Pixels
) -> None:
    """Where (Σw)²/Σw² is under ``LEAST_LOOKS``, replace that many of the largest weights by their mean.

    Only pixels under twice the centre's amplitude take part, so that a bright one is not smeared over its surroundings.
    """
    total, max_weight = load(sums.weight_sums[0], y, x), load(sums.max_weight, y, x)
    undersmoothed = (total * total < LEAST_LOOKS * load(sums.weight_sums[-1], y, x)) & (max_weight > 0)
    if not any_lane(undersmoothed):
        return
    ceiling, reach = 4 * load(model.values, tile.top + y, tile.left + x), weighing.reach
    for rank in range(LEAST_LOOKS):
        store(largest, rank, 0, splat(0.0))
    for dy in range(-reach, reach + 1):
        for dx in range(-reach, reach + 1):
            weight = where(
                undersmoothed, _eligible_weight(model, weighing, tile, y, x, dy, dx, ceiling, max_weight), 0.0
            )
            if any_lane(weight > load(largest, LEAST_LOOKS - 1, 0)):
                for rank in range(LEAST_LOOKS):
                    held = load(largest, rank, 0)
                    store(largest, rank, 0, maximum(weight, held))
                    weight = minimum(weight, held)

    mass, count = splat(0.0), splat(0.0)
    for rank in range(LEAST_LOOKS):
        mass, count = mass + load(largest, rank, 0), count + where(load(largest, rank, 0) > 0, 1.0, 0.0)
    mean, least = mass / maximum(count, 1.0), maximum(load(largest, LEAST_LOOKS - 1, 0), 1e-37)
    for dy in range(-reach, reach + 1):
        for dx in range(-reach, reach + 1):
            weight = _eligible_weight(model, weighing, tile, y, x, dy, dx, ceiling, max_weight)
            chosen = undersmoothed & (weight >= least)
            if any_lane(chosen):
                change = where(chosen, mean - weight, 0.0)
                a, b, c = contribution(model, tile.top + y, tile.left + x, dy, dx)
                add_to(sums.weighted_values, y, x, (change * a, change * b, change * c))
                add_to(
                    sums.weight_sums, y, x, (change, where(chosen, squared_weight(mean) - squared_weight(weight), 0.0))
                )


@inlined
def _eligible_weight(
    model: Any, weighing: Weighing, tile: Box, y: int, x: int, dy: int, dx: int, ceiling: Lanes, max_weight: Lanes
) -> Lanes:
    """Return the stored weight of the neighbour at (dy, dx), or zero if its intensity reaches ``ceiling``."""
    if dy == 0 and dx == 0:
        return max_weight
    is_upper = dy > 0 or (dy == 0 and dx > 0)
    row = weights_row(weighing, dy, dx, y) if is_upper else weights_row(weighing, -dy, -dx, y + dy)
    is_dim = load(model.values, tile.top + y + dy, tile.left + x + dx) < ceiling
    return where(is_dim, load(weighing.weights, row, x + max(dx, 0)), 0.0)
