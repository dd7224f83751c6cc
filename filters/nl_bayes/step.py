"""One step of NL-Bayes: choose references, and aggregate the noise found in their groups.

Masking is sequential, so it starts afresh in each cell of a grid anchored to the scene. A cell's groups then depend
on the pixels near it alone, and a pixel's sums run in the same order in any chunk.
"""

from typing import NamedTuple

import numpy as np

from stillscene.filters.geometry import Block, Box, Pixels
from stillscene.filters.nl_bayes.bayes import Group, Shrinkage, estimate_group, gather, room_for_group, shrinkage
from stillscene.filters.nl_bayes.search import Search, find_similar, prepare_search
from stillscene.filters.nl_bayes.settings import Mask, Step
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.simd.compiler import kernel, routine
from stillscene.filters.simd.lanes import WIDTH
from stillscene.filters.simd.memory import add_run, fixed, item, store

CELL = 64  # a row of a cell's mask is one machine word


class Planes(NamedTuple):
    """Arrays over one frame. A patch is addressed by its first pixel."""

    noisy: Pixels  # (band, y, x)
    guide: Pixels  # (band, y, x): the pilot if there is one, else the noisy pixels
    barred: Pixels  # infinite for a patch whose centre is missing or outside the scene, else zero
    noise: Pixels  # (band, y, x): the sum of the estimates of each pixel's noise
    hits: Pixels  # how many estimates each patch has had


def references_for(wanted: Box, step: Step, anchor: int, scene: Box) -> Box:
    """The references whose groups can reach ``wanted``, and all that can mask them. A cell starts at ``anchor``."""
    near = wanted.grown(step.reach)
    top, left = _cell_start(near.top, anchor), _cell_start(near.left, anchor)
    return Box(top, left, near.bottom, _cell_start(near.right - 1, anchor) + CELL).clipped(scene)


def _cell_start(position: int, anchor: int) -> int:
    return position - (position - anchor) % CELL


def run_step(
    noisy: Block,
    pilot: Block | None,
    valid: Block,
    wanted: Box,
    step: Step,
    anchor: int,
    correlation: Correlation = WHITE,
) -> Pixels:
    """The noise in ``wanted``. The blocks hold the step's references grown by its reach, with no NaN."""
    references = references_for(wanted, step, anchor, noisy.scene)
    frame, radius = references.grown(step.reach), step.patch // 2
    pixels = noisy.mirrored(frame, slack=WIDTH)
    guide = pixels if pilot is None else pilot.mirrored(frame, slack=WIDTH)
    barred = np.full(pixels.shape[1:], np.inf, np.float32)
    centres = frame.grown(-radius).clipped(noisy.scene)
    np.copyto(barred[centres.within(frame.grown(-radius))], 0, where=valid.part(centres)[0])
    planes = Planes(pixels, guide, barred, np.zeros(pixels.shape, np.float32), np.zeros(barred.shape, np.float32))

    grid = references._replace(top=_cell_start(references.top, anchor), left=_cell_start(references.left, anchor))
    cells = np.array([cell.clipped(references).relative_to(frame.grown(-radius)) for cell in grid.tiles(CELL)])
    search = prepare_search(step)
    rule, group = shrinkage(step, pilot is not None, correlation), room_for_group(step.group, step.patch)
    masked = np.zeros((1, CELL + 2 * step.reach), np.uint64)
    _filter_cells(planes, cells, fixed(step.patch), search, rule, group, _stamp(step.mask), masked)

    found = np.empty((len(pixels), *wanted.shape), np.float32)
    _average_estimates(planes, *wanted.relative_to(frame)[:2], fixed(step.patch), found)
    return found


def _stamp(mask: Mask) -> np.ndarray:
    """The references that a member rules out around its centre, as rows of bits."""
    return np.array([[0b010, 0b111, 0b010] if mask == "pasteboost" else [2**mask - 1] * mask], np.uint64)


@kernel
def _filter_cells(
    planes: Planes,
    cells: np.ndarray,
    patch: tuple[int, ...],
    search: Search,
    rule: Shrinkage,
    group: Group,
    stamp: np.ndarray,
    masked: np.ndarray,
) -> None:
    margin = (masked.shape[1] - CELL) // 2
    for cell in range(len(cells)):
        top, left, bottom, right = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
        for row in range(masked.shape[1]):
            store(masked, 0, row, 0)
        for y in range(top, bottom):
            for x in range(left, right):
                if item(masked, 0, y - top + margin) >> np.uint64(x - left) & np.uint64(1) or item(planes.barred, y, x):
                    continue
                count = find_similar(planes.guide[0], planes.barred, y, x, patch, search)
                _mask_members(masked, top - margin, left, search.members, count, stamp, planes.hits)
                for band in range(len(planes.noisy)):
                    gather(planes.noisy[band], search.members, count, patch, group.noisy)
                    if rule.piloted:
                        gather(planes.guide[band], search.members, count, patch, group.pilot)
                    estimate_group(group, count, patch, rule)
                    _aggregate(group.noise, search.members, count, patch, planes.noise[band])


@routine
def _mask_members(
    masked: np.ndarray, top: int, left: int, members: np.ndarray, count: int, stamp: np.ndarray, hits: Pixels
) -> None:
    side = stamp.shape[1]
    for k in range(count):
        y, x = item(members, 0, k), item(members, 1, k)
        store(hits, y, x, item(hits, y, x) + np.float32(1))
        shift = x - left - side // 2
        if shift < CELL:
            up, down = np.uint64(max(shift, 0)), np.uint64(max(-shift, 0))
            for row in range(side):
                at = y - top - side // 2 + row
                store(masked, 0, at, item(masked, 0, at) | item(stamp, 0, row) << up >> down)


@routine
def _aggregate(rows: Pixels, members: np.ndarray, count: int, patch: tuple[int, ...], sums: Pixels) -> None:
    for k in range(count):
        y, x = item(members, 0, k), item(members, 1, k)
        for py in range(len(patch)):
            add_run(sums, y + py, x, rows, k, py * len(patch), patch)


@kernel
def _average_estimates(planes: Planes, top: int, left: int, patch: tuple[int, ...], out: Pixels) -> None:
    for y in range(out.shape[1]):
        for band in range(len(out)):
            sums, averages = planes.noise[band], out[band]
            for x in range(out.shape[2]):
                weight = np.float32(0)
                for py in range(len(patch)):
                    for px in range(len(patch)):
                        weight += item(planes.hits, top + y - py, left + x - px)
                store(averages, y, x, item(sums, top + y, left + x) / max(weight, np.float32(1e-20)))
