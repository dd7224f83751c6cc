"""Patch matching, part (a) of an NL-Bayes step: find the patches most like a reference patch.

A candidate's sort key is its squared difference from the reference, with the low bits replaced by its rank in spatial
distance. Keys are thus unique, and a group is the same however the threshold that selects it was found.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stillscene.filters.nl_bayes.planes import Planes
from stillscene.filters.nl_bayes.settings import Shape, Step
from stillscene.filters.simd.compiler import HAS_AVX_512, inlined
from stillscene.filters.simd.lanes import WIDTH, bits_of, count_lanes, fma, int_total, minimum, splat
from stillscene.filters.simd.memory import aligned_zeros, append_where, item, load, store
from stillscene.filters.simd.stacks import load_along, load_down, rolled, span_of, zeros

RANK_BITS = 12
_BAND = 6  # the rows of a step in the shape "stepped"
_HEIGHT = _BAND if HAS_AVX_512 else _BAND // 2  # of a tile of candidates: as many as the registers hold
_TILE = _HEIGHT * WIDTH
_ROWS = span_of(_TILE)
_RANK_MASK = (1 << RANK_BITS) - 1
_EXCLUDED_KEY = 0x7FFFFFFF
_INFINITY = 0x7F800000  # the bits of float32 infinity
_OCTAVE = 1 << 23  # adding this to a key doubles its distance


class Search(NamedTuple):
    """The candidates of a search, listed tile after tile, and the buffers in which a group is selected."""

    tiles: np.ndarray  # (2, tile): dy and dx of its first candidate
    ranks: np.ndarray  # (1, candidate): the order by spatial distance; _EXCLUDED_KEY outside the search area
    offsets: np.ndarray  # (2, rank): dy and dx
    stride: int  # between the columns of a patch that are compared
    group: int
    ceiling: int  # every member's key is under this
    keys: np.ndarray  # (2, candidate): the keys of all candidates, and those of the shortlist
    lead: np.ndarray  # how far thresholds have lately been above the best keys, which gives the next guess


def prepare_search(step: Step) -> Search:
    """Return a step's candidates, with new buffers."""
    tiles, ranks, offsets = _candidates(step.search, step.shape, step.spread)
    with np.errstate(over="ignore"):
        ceiling = min(int(np.float32(step.tau * step.compared).view(np.int32)) | _RANK_MASK, _INFINITY - 1) + 1
    keys = aligned_zeros(2, ranks.size + WIDTH, dtype=np.int32)
    return Search(tiles, ranks, offsets, step.stride, step.group, ceiling, keys, np.zeros((1, 1), int))


def _search_area(search: int, shape: Shape) -> np.ndarray:
    """Return a mask of the candidates in the square of side ``search`` around a reference."""
    radius = search // 2
    dy, dx = np.indices((search, search)) - radius
    if shape != "stepped" or search <= _BAND:
        return np.linalg.norm([dy, dx], {"disc": 2, "diamond": 1}.get(shape, np.inf), axis=0) <= radius
    # A diamond, rounded to whole tiles, so that no lane is idle.
    bands = (search - 1) // _BAND
    band = (dy + bands * _BAND // 2) // _BAND
    half = np.maximum(np.round((search - _BAND * abs(2 * band - bands + 1)) / WIDTH), 1) * WIDTH / 2
    return (band >= 0) & (band < bands) & (dx >= -half) & (dx < half)


@cache
def _candidates(search: int, shape: Shape, spread: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``Search.tiles``, ``ranks`` and ``offsets`` for a search area."""
    area, radius = _search_area(search, shape), search // 2
    places = [(dy, dx) for dy, dx in (np.argwhere(area) - radius).tolist() if (0, dy + dx, dy)[spread] % 2 == 0]
    places.sort(key=lambda place: (place[0] ** 2 + place[1] ** 2, place))
    offsets = np.array(places, np.int32).T.copy()
    ranks = np.full((search + _HEIGHT, search + WIDTH), _EXCLUDED_KEY)
    ranks[*offsets + radius] = range(len(places))
    corners = [
        (top, left)
        for top in np.flatnonzero(area.any(axis=1))[::_HEIGHT]
        for left in np.flatnonzero(area[top : top + _HEIGHT].any(axis=0))[::WIDTH]
    ]
    tiled = aligned_zeros(1, len(corners) * _TILE, dtype=np.int32)
    tiled[0] = np.ravel([ranks[top : top + _HEIGHT, left : left + WIDTH] for top, left in corners])
    return (np.array(corners, np.int32) - radius).T.copy(), tiled, offsets


@inlined
def find_similar(planes: Planes, is_clear: bool, y: int, x: int, side: tuple[int, ...], search: Search) -> int:
    """Find the patches most like the one at (y, x), and return their count. ``member_offset`` then locates each.

    ``is_clear`` says that no candidate is excluded.
    """
    keys, group, size = search.keys, search.group, search.ranks.shape[1]
    for tile in range(search.tiles.shape[1]):
        _measure_tile(planes, is_clear, y, x, side, search, tile)

    # A loose threshold over all candidates leaves few for the costlier exact one.
    best, lead = _typical_best(keys, size), item(search.lead, 0, 0)
    low, high = _bracket(keys, 0, size, group, 2 * group + WIDTH, 0, search.ceiling, best + lead + _OCTAVE // 8)
    count = _keep_below(keys, 0, size, high)
    store(keys, 1, count, splat(_EXCLUDED_KEY))
    if count > group:
        low, high = _bracket(keys, 1, count, group, group, low, high, high - _OCTAVE // 4)
        count = _keep_below(keys, 1, count, high)
    store(search.lead, 0, 0, lead + min(max(high - best - lead, -_OCTAVE), _OCTAVE) // 2)
    return count


@inlined
def member_offset(search: Search, k: int) -> tuple[int, int]:
    """Return how far down and across a member of the last group lies from its reference."""
    rank = item(search.keys, 1, k) & _RANK_MASK
    return item(search.offsets, 0, rank), item(search.offsets, 1, rank)


@inlined
def _measure_tile(
    planes: Planes, is_clear: bool, y: int, x: int, side: tuple[int, ...], search: Search, tile: int
) -> None:
    """Compute the keys of several rows of candidates at once, so that each row of pixels is loaded only once."""
    top, left = y + item(search.tiles, 0, tile), x + item(search.tiles, 1, tile)
    distances = (
        zeros(_ROWS) if is_clear else load_down(planes.excluded, top + len(side) // 2, left + len(side) // 2, _ROWS)
    )
    guide, px = planes.guide[0], 0
    while px < len(side):
        rows = load_down(guide, top, left + px, _ROWS)
        for py in range(len(side)):
            gaps = rows - item(guide, y + py, x + px)
            distances = fma(gaps, gaps, distances)
            rows = rolled(rows, load(guide, top + py + _HEIGHT, left + px))
        px += search.stride
    ranks = load_along(search.ranks, 0, tile * _TILE, _ROWS)
    store(search.keys, 0, tile * _TILE, bits_of(distances) & (_EXCLUDED_KEY - _RANK_MASK) | ranks)


@inlined
def _typical_best(keys: np.ndarray, size: int) -> int:
    """Return the mean of the least key of each lane, from which the first threshold is guessed."""
    least = splat(_EXCLUDED_KEY)
    for i in range(0, size, WIDTH):
        least = minimum(least, load(keys, 0, i))
    return int(int_total(least >> 4))


@inlined
def _bracket(
    keys: np.ndarray, row: int, size: int, fewest: int, most: int, low: int, high: int, guess: int
) -> tuple[int, int]:
    """Narrow the thresholds (low, high) until ``fewest`` to ``most`` keys lie under ``high``, or the two meet."""
    stride = _OCTAVE // 4
    cut = min(max(guess, low + 1), high)
    while True:
        count = 0
        for i in range(0, size, WIDTH):
            count += count_lanes(load(keys, row, i) < cut)
        low, high = (cut, high) if count < fewest else (low, cut)
        if fewest <= count <= most or high - low <= 1:
            return low, high
        # Steps away from the guess double, until bisection gives a shorter one.
        step = min(stride, (high - low) // 2)
        cut = low + step if count < fewest else high - step
        stride = min(2 * stride, _INFINITY)


@inlined
def _keep_below(keys: np.ndarray, row: int, size: int, cut: int) -> int:
    """Make the keys of ``row`` that are under ``cut`` the shortlist, and return their count."""
    count = 0
    for i in range(0, size, WIDTH):
        some = load(keys, row, i)
        count = append_where(keys, 1, count, some < cut, some)
    return count
