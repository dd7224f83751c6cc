"""What each chunk adds to the report while its pixels are in memory: sums, a thumbnail, and parts of a few windows."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.metrics import tally_method_noise
from stillscene.filters.core.record import Record
from stillscene.filters.core.tally import Tally
from stillscene.filters.speckle.radiometry import intensity_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.comparison import after, before, shown
from stillscene.workers.storage.packing import pack, unpack

_THUMBNAIL, _WINDOW, _MOST_BANDS = 384, 384, 8


class ChunkStats(Record):
    tally: dict[str, tuple[float, int]]
    thumbnail: bytes  # of the result
    windows: dict[int, bytes]  # (before or after, band, y, x), by the window's index


def detail_windows(plan: Plan) -> list[Box]:
    """Gives the up to nine windows that the report measures, and of which the picture shows one."""
    starts = [
        np.linspace(0, length - _WINDOW, 2 * min(length // _WINDOW, 3) + 1)[1::2].astype(int).tolist() or [0]
        for length in plan.scene.box.shape
    ]
    return [
        Box(top, left, top + _WINDOW, left + _WINDOW).clipped(plan.scene.box) for top in starts[0] for left in starts[1]
    ]


def thumbnail_step(plan: Plan) -> int:
    return math.ceil(max(plan.scene.box.shape) / _THUMBNAIL)


def chunk_stats(plan: Plan, block: Block, chunk: Box, result: Pixels, tally: Tally) -> ChunkStats:
    """Adds the method noise of each band to ``tally``, and keeps that with the chunk's parts of the pictures."""
    pairs = shown(plan.recipe)
    noisy, denoised = before(plan.recipe, pairs, block, chunk), after(plan.recipe, pairs, result)
    for pair, *planes in zip(pairs, noisy, denoised, strict=True):
        if pair.group is not None and not (pair.mixture or pair.is_phase) and not np.isnan(planes[0]).all():
            old, new = (
                intensity_of(each, pair.domain) if pair.domain in ("amplitude", "db") else each for each in planes
            )
            tally_method_noise(old, new, pair.domain is not None, tally, f"{pair.band}/")
    step, windows = thumbnail_step(plan), {}
    for index, window in enumerate(detail_windows(plan)):
        if all((shared := window.clipped(chunk)).shape):
            parts = [[plane[shared.within(chunk)] for plane in planes[:_MOST_BANDS]] for planes in (noisy, denoised)]
            windows[index] = pack(np.array(parts, np.float32))
    thumbnail = np.array([plane[-chunk.top % step :: step, -chunk.left % step :: step] for plane in denoised[:3]])
    return ChunkStats(tally=tally, thumbnail=pack(thumbnail), windows=windows)


def thumbnail_of(plan: Plan, stats: Iterable[tuple[Box, ChunkStats]]) -> Pixels:
    step = thumbnail_step(plan)
    whole = Box(*(-(-edge // step) for edge in plan.scene.box))
    picture = np.empty((min(len(shown(plan.recipe)), 3), *whole.shape), np.float32)
    for chunk, each in stats:
        picture[Box(*(-(-edge // step) for edge in chunk)).within(whole)] = unpack(each.thumbnail)
    return picture


def windows_of(plan: Plan, stats: Sequence[tuple[Box, ChunkStats]]) -> list[Pixels]:
    boxes = detail_windows(plan)
    windows = [np.empty((2, min(len(shown(plan.recipe)), _MOST_BANDS), *box.shape), np.float32) for box in boxes]
    for chunk, each in stats:
        for index, content in each.windows.items():
            windows[index][boxes[index].clipped(chunk).within(boxes[index])] = unpack(content)
    return windows
