"""Compute the weight of each pair of pixels in a tile once, and add each pixel to the other's sums.

The tile is swept for a few offsets at a time, so that their rows of costs stay in the first-level cache. Each pixel's
sums run in the same order wherever the tile's edges fall.
"""

from typing import Any, NamedTuple

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.likelihood.similarity import contribution, cost
from stillscene.filters.simd.compiler import inlined, routine
from stillscene.filters.simd.functions import exp2
from stillscene.filters.simd.lanes import WIDTH, Lanes, fma, maximum, splat
from stillscene.filters.simd.memory import load, store

OFFSETS_AT_ONCE = 3


class Weighing(NamedTuple):
    """The settings and buffers for computing the weights of one pass."""

    reach: int  # the radius of the search window
    patch: tuple[int, ...]
    headroom: float  # added to each exponent, to centre the weights in float32's range
    excluded: Pixels  # infinite for a pixel that takes part in no pair, else zero
    any_excluded: bool
    kept_rows: int  # rows of weights kept for each offset; zero where only the sums are needed
    costs: Pixels  # for each current offset, a ring buffer of a patch's rows of costs, then their sum
    weights: Pixels


class Sums(NamedTuple):
    """The sums over each pixel's neighbours, without the pixel itself, as (y, x) arrays that cover a tile."""

    weighted_values: tuple[Pixels, ...]  # Σ w·value, for each of the model's values
    weight_sums: tuple[Pixels, ...]  # Σ w, and Σ w² if it is wanted
    max_weight: Pixels


@inlined
def weights_row(weighing: Weighing, dy: int, dx: int, row: int) -> int:
    """Return the row of ``weighing.weights`` for the offset (dy, dx) and the pairs whose upper pixel is in ``row``."""
    offset = dy * (2 * weighing.reach + 1) + dx + weighing.reach
    return offset * weighing.kept_rows + row + weighing.reach if weighing.kept_rows else offset % OFFSETS_AT_ONCE


@inlined
def squared_weight(weight: Lanes) -> Lanes:
    raised = maximum(weight, 2.0**-60)  # subnormal squares would be slow
    return raised * raised


@routine
def weigh_tile(model: Any, weighing: Weighing, tile: Box, sums: Sums) -> None:
    """Weigh each pair of pixels within the search window, and add each to the other's ``sums``."""
    reach, radius, height = weighing.reach, len(weighing.patch) // 2, tile.bottom - tile.top
    for dy in range(reach + 1):
        for first in range(-reach if dy else 1, reach + 1, OFFSETS_AT_ONCE):
            last = min(first + OFFSETS_AT_ONCE, reach + 1)
            for row in range(-dy - 2 * radius, height):
                newest = (row + dy + 2 * radius) % len(weighing.patch)
                for dx in range(first, last):
                    _add_costs(model, weighing, tile, row + radius, dy, dx, dx - first, newest)
                if row < -dy:
                    continue
                for dx in range(first, last):
                    _weigh_row(weighing, tile, row, dy, dx, dx - first)
                if row + dy < height:
                    _accumulate_row(model, weighing, tile, row, dy, first, last, -1, sums)
                if row >= 0:
                    _accumulate_row(model, weighing, tile, row, dy, first, last, 1, sums)


@inlined
def _add_costs(model: Any, weighing: Weighing, tile: Box, row: int, dy: int, dx: int, slot: int, newest: int) -> None:
    """Compute one more row of costs, and the sum down each column of a patch.

    The row is widened by ``dx``, so that it serves both pixels of each pair.
    """
    side, costs = len(weighing.patch), weighing.costs
    ring, left = slot * (side + 1), tile.left - max(dx, 0) - side // 2
    for x in range(0, tile.right - tile.left + abs(dx) + side - 1, WIDTH):
        total = cost(model, tile.top + row, left + x, dy, dx)
        store(costs, ring + newest, x, total)
        older = splat(-0.0)
        for age in range(1, side):
            older += load(costs, ring + (newest - age if age <= newest else newest - age + side), x)
        store(costs, ring + side, x, total + older)


@inlined
def _weigh_row(weighing: Weighing, tile: Box, row: int, dy: int, dx: int, slot: int) -> None:
    """Sum the costs across a patch, and store the weights of one row of pairs at the offset (dy, dx)."""
    side, target = len(weighing.patch), weights_row(weighing, dy, dx, row)
    y, left = tile.top + row, tile.left - max(dx, 0)
    for x in range(0, tile.right - tile.left + abs(dx), WIDTH):
        exponent = splat(weighing.headroom)
        if weighing.any_excluded:
            exponent -= load(weighing.excluded, y, left + x) + load(weighing.excluded, y + dy, left + x + dx)
        for k in range(side):
            exponent -= load(weighing.costs, slot * (side + 1) + side, x + k)
        store(weighing.weights, target, x, exp2(exponent))


@inlined
def _accumulate_row(
    model: Any, weighing: Weighing, tile: Box, row: int, dy: int, first: int, last: int, sign: int, sums: Sums
) -> None:
    """Add a row of pairs to the sums of their upper pixels (``sign`` 1) or of their lower ones (−1)."""
    y = row if sign > 0 else row + dy
    base = (
        weights_row(weighing, dy, first, row),
        weights_row(weighing, dy, first + 1, row),
        weights_row(weighing, dy, first + 2, row),
    )
    for x in range(0, tile.right - tile.left, WIDTH):
        a = b = c = total = squares = splat(-0.0)
        max_weight = load(sums.max_weight, y, x)
        for k in range(OFFSETS_AT_ONCE):
            dx = first + k
            if dx < last:
                weight = load(weighing.weights, base[k], x + max(sign * dx, 0))
                values = contribution(model, tile.top + y, tile.left + x, sign * dy, sign * dx)
                a, b, c = fma(weight, values[0], a), fma(weight, values[1], b), fma(weight, values[2], c)
                total, squares = total + weight, squares + squared_weight(weight)
                max_weight = maximum(weight, max_weight)
        store(sums.max_weight, y, x, max_weight)
        add_to(sums.weighted_values, y, x, (a, b, c))
        add_to(sums.weight_sums, y, x, (total, squares))


@inlined
def add_to(planes: tuple[Pixels, ...], y: int, x: int, terms: tuple[Lanes, ...]) -> None:
    """Add each term to its plane at (y, x). The compiler drops terms that have no plane, so they cost nothing."""
    for k in range(len(planes)):
        store(planes[k], y, x, load(planes[k], y, x) + terms[k])
