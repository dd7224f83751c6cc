"""The workspace that runs one NL-Bayes step: it chooses reference patches and aggregates their groups' noise.

Masking is sequential, so it starts afresh in each cell of a grid anchored to the scene. A cell's groups then depend
only on the pixels near it, and a pixel's sums run in the same order in any chunk.
"""

from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.nl_bayes.bayes import (
    Group,
    Shrinkage,
    allocate_group,
    estimate_group,
    gather,
    prepare_shrinkage,
)
from stillscene.filters.nl_bayes.search import Search, find_similar, prepare_search
from stillscene.filters.nl_bayes.settings import Mask, Step
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.simd.compiler import inlined, kernel, routine
from stillscene.filters.simd.lanes import WIDTH, fma, maximum, splat
from stillscene.filters.simd.memory import add_run, fixed, item, load, store

CELL = 64  # a row of a cell's mask is one machine word
_LARGEST_RADIUS = 4


class Planes(NamedTuple):
    """These arrays all cover the workspace's frame. A patch is addressed by its top-left pixel."""

    noisy: Pixels  # (band, y, x)
    guide: Pixels  # (band, y, x): the pilot if there is one, else the noisy pixels
    excluded: Pixels  # (y, x): infinite where missing or outside the scene, so no patch is centred there; else 0
    noise: Pixels  # (band, y, x): the weighted sum of the estimates of each pixel's noise
    patch_weights: Pixels  # (band, y, x): the total weight of each patch's estimates


class Masking(NamedTuple):
    """The mask records which pixels of the current cell may no longer start a group."""

    footprint: np.ndarray  # the pixels masked around each member's centre, as rows of bits
    shift: int  # Step.reference_shift
    rows: np.ndarray  # the cell's masked pixels, one word to a row, with a margin above and below


def references_for(wanted: Box, step: Step, anchor: int, scene: Box) -> Box:
    """Return the box of the reference patches whose groups can reach ``wanted``, and of all that can mask them.

    The grid of cells has its origin at (``anchor``, ``anchor``).
    """
    near = wanted.grown(step.reach)
    top, left = _cell_start(near.top, anchor), _cell_start(near.left, anchor)
    return Box(top, left, near.bottom, _cell_start(near.right - 1, anchor) + CELL).clipped(scene)


def _cell_start(position: int, anchor: int) -> int:
    return position - (position - anchor) % CELL


class Workspace:
    """A workspace holds the arrays that all steps share.

    They cover the ``noisy`` block, which must have no NaN, and ``margin`` mirrored pixels past the scene's edges.
    """

    def __init__(self, noisy: Block, valid: np.ndarray, margin: int) -> None:
        self._scene = scene = noisy.scene
        sides = zip(noisy.box, scene, scene.grown(margin), strict=True)
        self._frame = Box(*(beyond if edge == limit else edge for edge, limit, beyond in sides))
        pixels = noisy.mirrored(self._frame, slack=WIDTH)
        excluded = np.full(pixels.shape[1:], np.inf, np.float32)
        np.copyto(excluded[noisy.box.within(self._frame)], 0, where=valid)
        self._pilot, noise, patch_weights = np.zeros((3, *pixels.shape), np.float32)
        self.planes = Planes(pixels, pixels, excluded, noise, patch_weights)

    def use_pilot(self, pilot: Block) -> None:
        """Guide the following steps by ``pilot``, an earlier estimate. They must not read beyond its box."""
        self._pilot[pilot.box.within(self._frame)] = pilot.pixels
        top, left, bottom, right = self._scene.relative_to(self._frame)
        _mirror_edges(self._pilot, top, bottom)
        _mirror_edges(self._pilot.swapaxes(1, 2), left, right)
        self.planes = self.planes._replace(guide=self._pilot)

    def run_step(self, wanted: Box, step: Step, anchor: int, correlation: Correlation = WHITE) -> Pixels:
        """Return the (band, y, x) noise in ``wanted``, as a view that the next step overwrites.

        The workspace must cover ``references_for(wanted, ...)`` grown by the step's reach.
        """
        planes, references = self.planes, references_for(wanted, step, anchor, self._scene)
        planes.noise.fill(0)
        planes.patch_weights.fill(0)
        rows, columns = (
            np.r_[start, _cell_start(start, anchor) + CELL : end : CELL, end] - origin - step.patch // 2
            for start, end, origin in zip(references[:2], references[2:], self._frame[:2], strict=True)
        )
        masking = Masking(_footprint(step.mask), step.reference_shift, np.zeros((1, CELL + 2 * step.reach), np.uint64))
        shrinkage, group = (
            prepare_shrinkage(step, planes.guide is self._pilot, correlation),
            allocate_group(step.group, step.patch),
        )
        _filter_cells(planes, rows, columns, fixed(step.patch), prepare_search(step), shrinkage, group, masking)
        line = np.empty((1, planes.noise.shape[2]), np.float32)
        _average_estimates(planes, wanted.relative_to(self._frame), tuple(step.window), line)
        return planes.noise[wanted.within(self._frame)]


def _mirror_edges(planes: Pixels, top: int, bottom: int) -> None:
    """Mirror the scene's rows, ``top`` to ``bottom``, outwards as far as a patch can reach and the planes extend."""
    height = bottom - top
    for row in *range(top - _LARGEST_RADIUS, top), *range(bottom, bottom + _LARGEST_RADIUS):
        turn = (row - top) % (2 * height)
        if 0 <= row < planes.shape[1] and 0 <= (source := top + min(turn, 2 * height - 1 - turn)) < planes.shape[1]:
            planes[:, row] = planes[:, source]


def _footprint(mask: Mask) -> np.ndarray:
    return np.array([[0b010, 0b111, 0b010] if mask == "pasteboost" else [2**mask - 1] * mask], np.uint64)


@kernel
def _filter_cells(
    planes: Planes,
    rows: np.ndarray,
    columns: np.ndarray,
    patch: tuple[int, ...],
    search: Search,
    shrinkage: Shrinkage,
    group: Group,
    masking: Masking,
) -> None:
    """Filter a group for each unmasked pixel, cell by cell. ``rows`` and ``columns`` hold the cells' edges."""
    margin, radius = (masking.rows.shape[1] - CELL) // 2, len(patch) // 2
    for cell in range((len(rows) - 1) * (len(columns) - 1)):
        row, column = divmod(cell, len(columns) - 1)
        top, left = rows[row] - margin, columns[column]
        for word in range(masking.rows.shape[1]):
            store(masking.rows, 0, word, 0)
        for y in range(rows[row], rows[row + 1]):
            for x in range(left, columns[column + 1]):
                if item(masking.rows, 0, y - top) >> np.uint64(x - left) & np.uint64(1):
                    continue
                if item(planes.excluded, y + radius, x + radius):
                    continue
                shift = (
                    0
                    if item(planes.excluded, y + radius + masking.shift, x + radius + masking.shift)
                    else masking.shift
                )
                count = find_similar(planes.guide[0], planes.excluded, y + shift, x + shift, patch, search)
                _mask_members(masking, top, left, search.members, count)
                _filter_group(planes, search.members, count, patch, shrinkage, group)


@inlined
def _filter_group(
    planes: Planes, members: np.ndarray, count: int, patch: tuple[int, ...], shrinkage: Shrinkage, group: Group
) -> None:
    for band in range(len(planes.noisy)):
        gather(planes.noisy[band], members, count, patch, group.noisy)
        if shrinkage.piloted:
            gather(planes.guide[band], members, count, patch, group.pilot)
        weight = estimate_group(group, count, patch, shrinkage)
        _aggregate(group.noise, weight, members, count, patch, planes.noise[band], planes.patch_weights[band])


@inlined
def _mask_members(masking: Masking, top: int, left: int, members: np.ndarray, count: int) -> None:
    side = masking.footprint.shape[1]
    for k in range(count):
        first, shift = item(members, 0, k) - top - side // 2, item(members, 1, k) - left - side // 2
        if shift < CELL:
            up, down = np.uint64(max(shift, 0)), np.uint64(max(-shift, 0))
            for row in range(side):
                store(
                    masking.rows,
                    0,
                    first + row,
                    item(masking.rows, 0, first + row) | item(masking.footprint, 0, row) << up >> down,
                )


@routine
def _aggregate(
    rows: Pixels,
    weight: float,
    members: np.ndarray,
    count: int,
    patch: tuple[int, ...],
    sums: Pixels,
    patch_weights: Pixels,
) -> None:
    for k in range(count):
        y, x = item(members, 0, k), item(members, 1, k)
        store(patch_weights, y, x, item(patch_weights, y, x) + np.float32(weight))
        for py in range(len(patch)):
            add_run(sums, y + py, x, rows, k, py * len(patch), patch)


@kernel
def _average_estimates(planes: Planes, box: Box, window: tuple[np.float32, ...], line: Pixels) -> None:
    """Divide the summed noise in ``box`` by its weights, in place.

    A pixel's weight is the sum of the weights of the patches that cover it, each tapered by ``window``.
    """
    last = len(window) - 1
    for band in range(len(planes.noise)):
        sums, patch_weights = planes.noise[band], planes.patch_weights[band]
        for y in range(box.top, box.bottom):
            for x in range(box.left - last, box.right, WIDTH):
                weight = splat(0.0)
                for py in range(len(window)):
                    weight = fma(load(patch_weights, y - py, x), window[py], weight)
                store(line, 0, x, weight)
            for x in range(box.left, box.right, WIDTH):
                weight = splat(0.0)
                for px in range(len(window)):
                    weight = fma(load(line, 0, x - px), window[px], weight)
                store(sums, y, x, load(sums, y, x) / maximum(weight, 1e-20))
