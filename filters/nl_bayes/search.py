"""Patch matching, part (a) of an NL-Bayes step: find the patches most like a reference patch.

A candidate's sort key is its squared difference from the reference, with the low bits replaced by its rank in spatial
distance. Keys are thus unique, and a group is the same however the threshold that selects it was found.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.nl_bayes.settings import Shape, Step
from stillscene.filters.simd.compiler import inlined, routine
from stillscene.filters.simd.lanes import WIDTH, Lanes, bits_of, fma, int_total, ones_where, splat
from stillscene.filters.simd.memory import aligned_zeros, append_positions, item, load, store

ROWS = 3  # candidates are compared in tiles of ROWS by WIDTH
RANK_BITS = 12
_RANK_MASK = (1 << RANK_BITS) - 1
_EXCLUDED_KEY = 0x7FFFFFFF
_INFINITY = 0x7F800000  # the bits of float32 infinity
_OCTAVE = 1 << 23  # adding this to a key doubles its distance


class Search(NamedTuple):
    """A search lists the candidate offsets, one to a slot and tile after tile, and has buffers to select a group."""

    offsets: np.ndarray  # (2, slot): dy and dx
    ranks: np.ndarray  # (1, slot): the order by spatial distance; _EXCLUDED_KEY outside the search shape
    group: int
    ceiling: int  # every member's key is under this
    keys: np.ndarray  # (2, slot): the keys of all candidates, and those of the shortlist
    slots: np.ndarray  # (2, slot): the shortlist's slots, and the members' indices in the shortlist
    members: np.ndarray  # (2, member): y and x of each patch's first pixel
    last_cut: np.ndarray  # the last search's threshold, which is a good first guess for the next


def prepare_search(step: Step) -> Search:
    offsets, ranks = _candidates(step.search, step.shape)
    with np.errstate(over="ignore"):
        ceiling = min(int(np.float32(step.tau * step.patch**2).view(np.int32)) | _RANK_MASK, _INFINITY - 1) + 1
    keys, slots, members = (aligned_zeros(2, ranks.size + WIDTH, dtype=np.int32) for _ in range(3))
    return Search(offsets, ranks, step.group, ceiling, keys, slots, members, np.array([_INFINITY // 2]))


def _inside_area(dy: np.ndarray, dx: np.ndarray, search: int, shape: Shape) -> np.ndarray:
    order = {"square": np.inf, "disc": 2, "diamond": 1}[shape]
    return np.linalg.norm([dy, dx], order, axis=0) <= search // 2


@cache
def _candidates(search: int, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return ``Search.offsets`` and ``Search.ranks`` for a search area."""
    radius = search // 2
    span = np.arange(-radius, radius + 1)
    tiles = []
    for top in span[::ROWS]:
        dy, dx = np.meshgrid(top + np.arange(ROWS), span, indexing="ij")
        used = span[_inside_area(dy, dx, search, shape).any(axis=0)]
        tiles += [np.mgrid[top : top + ROWS, left : left + WIDTH].reshape(2, -1) for left in used[::WIDTH]]
    dy, dx = offsets = np.concatenate(tiles, axis=1)
    inside = _inside_area(dy, dx, search, shape)
    nearness = np.lexsort((dx, dy, dy**2 + dx**2, ~inside)).argsort()
    return offsets.astype(np.int32), np.where(inside, nearness, _EXCLUDED_KEY).astype(np.int32)[None]


@routine
def find_similar(guide: Pixels, excluded: Pixels, y: int, x: int, patch: tuple[int, ...], search: Search) -> int:
    """Fill ``search.members`` with the patches most like the one at (y, x), and return their count."""
    keys, slots, members, group = search.keys, search.slots, search.members, search.group
    size = search.ranks.shape[1]
    for slot in range(0, size, ROWS * WIDTH):
        _measure_tile(guide, excluded, y, x, patch, search, slot)

    # A loose threshold over all candidates leaves few for the costlier exact one.
    low, high = _bracket(keys, 0, size, group, 2 * group + WIDTH, 0, search.ceiling, search.last_cut[0])
    shortlisted = _positions_below(keys, 0, size, high, slots)
    for k in range(shortlisted):
        store(keys, 1, k, item(keys, 0, item(slots, 0, k)))
    store(keys, 1, shortlisted, splat(_EXCLUDED_KEY))
    if shortlisted > group:
        low, high = _bracket(keys, 1, shortlisted, group, group, low, high, high - _OCTAVE // 4)
    search.last_cut[0] = high + _OCTAVE // 8

    count = _positions_below(keys, 1, shortlisted, high, slots)
    for k in range(count):
        slot = item(slots, 0, item(slots, 1, k))
        store(members, 0, k, y + item(search.offsets, 0, slot))
        store(members, 1, k, x + item(search.offsets, 1, slot))
    return count


@inlined
def _measure_tile(
    guide: Pixels, excluded: Pixels, y: int, x: int, patch: tuple[int, ...], search: Search, slot: int
) -> None:
    """Compute the keys of three rows of candidates at once, so that each row of pixels is loaded only once."""
    top, left = y + item(search.offsets, 0, slot), x + item(search.offsets, 1, slot)
    v, u = top + len(patch) // 2, left + len(patch) // 2
    d0, d1, d2 = load(excluded, v, u), load(excluded, v + 1, u), load(excluded, v + 2, u)
    for px in range(len(patch)):
        row0, row1 = load(guide, top, left + px), load(guide, top + 1, left + px)
        for py in range(len(patch)):
            row2, reference = load(guide, top + py + 2, left + px), item(guide, y + py, x + px)
            d0, d1, d2 = (
                _plus_square(d0, row0 - reference),
                _plus_square(d1, row1 - reference),
                _plus_square(d2, row2 - reference),
            )
            row0, row1 = row1, row2
    _store_keys(search, slot, d0)
    _store_keys(search, slot + WIDTH, d1)
    _store_keys(search, slot + 2 * WIDTH, d2)


@inlined
def _plus_square(distance: Lanes, gap: Lanes) -> Lanes:
    return fma(gap, gap, distance)


@inlined
def _store_keys(search: Search, slot: int, distance: Lanes) -> None:
    store(search.keys, 0, slot, bits_of(distance) & (_EXCLUDED_KEY - _RANK_MASK) | load(search.ranks, 0, slot))


@inlined
def _bracket(
    keys: np.ndarray, row: int, size: int, fewest: int, most: int, low: int, high: int, guess: int
) -> tuple[int, int]:
    """Narrow the thresholds (low, high) until ``fewest`` to ``most`` keys lie under ``high``, or the two meet."""
    stride = _OCTAVE // 2
    cut = min(max(guess, low + 1), high)
    while True:
        below = splat(0)
        for i in range(0, size, WIDTH):
            below += ones_where(load(keys, row, i) < cut)
        count = int_total(below)
        low, high = (cut, high) if count < fewest else (low, cut)
        if fewest <= count <= most or high - low <= 1:
            return low, high
        # Steps away from the guess double, until bisection gives a shorter one.
        step = min(stride, (high - low) // 2)
        cut = low + step if count < fewest else high - step
        stride = min(2 * stride, _INFINITY)


@inlined
def _positions_below(keys: np.ndarray, row: int, size: int, cut: int, positions: np.ndarray) -> int:
    count = 0
    for i in range(0, size, WIDTH):
        count = append_positions(positions, row, count, load(keys, row, i) < cut, i)
    return count
