"""What each chunk adds to the report while its pixels are in memory: sums, a thumbnail, and parts of a few windows."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.metrics import tally_method_noise
from stillscene.filters.core.record import Record
from stillscene.filters.core.tally import Tally
from stillscene.filters.speckle.radiometry import intensity_of
from stillscene.workers.outputs.writer import reduced
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.band_pairs import denoised_planes, noisy_planes, pictured_pairs
from stillscene.workers.storage.packing import pack, unpack

_THUMBNAIL, _WINDOW, _MOST_BANDS = 384, 384, 8  # the longest sides in pixels, and the bands that a window keeps


class ChunkStats(Record):
    """One chunk's share of the report and the quicklook. It is stored in the chunk's checkpoint."""

    tally: dict[str, tuple[float, int]]
    thumbnail: bytes  # the chunk's part of the result's thumbnail
    windows: dict[int, bytes]  # (before or after, band, y, x), by the window's index


def detail_windows(plan: Plan) -> list[Box]:
    """Return up to nine windows, spread over the scene. The report measures them, and the quicklook shows one."""
    tops, lefts = (
        np.linspace(0, length - _WINDOW, 2 * min(length // _WINDOW, 3) + 1)[1::2].astype(int).tolist() or [0]
        for length in plan.scene.box.shape
    )
    return [Box(top, left, top + _WINDOW, left + _WINDOW).clipped(plan.scene.box) for top in tops for left in lefts]


def thumbnail_step(plan: Plan) -> int:
    """Return how many pixels of the scene lie between two of the thumbnail."""
    return math.ceil(max(plan.scene.box.shape) / _THUMBNAIL)


def chunk_stats(plan: Plan, block: Block, chunk: Box, result: Pixels, tally: Tally) -> ChunkStats:
    """Add each band's method noise to ``tally``, and return that with the chunk's parts of the pictures.

    ``block`` holds the noisy pixels around ``chunk``, and ``result`` is its filtered (band, y, x) pixels.
    """
    pairs = pictured_pairs(plan.recipe)
    noisy, denoised = noisy_planes(plan.recipe, pairs, block, chunk), denoised_planes(plan.recipe, pairs, result)
    for pair, before, after in zip(pairs, noisy, denoised, strict=True):
        is_measured = pair.group is not None and not (pair.mixture or pair.is_phase)
        if is_measured and not np.isnan(before).all():
            if pair.domain in ("amplitude", "db"):
                before, after = intensity_of(before, pair.domain), intensity_of(after, pair.domain)
            tally_method_noise(before, after, pair.domain is not None, tally, f"{pair.band}/")
    step, windows = thumbnail_step(plan), {}
    for index, window in enumerate(detail_windows(plan)):
        shared = window.clipped(chunk)
        if all(shared.shape):
            parts = [[plane[shared.within(chunk)] for plane in planes[:_MOST_BANDS]] for planes in (noisy, denoised)]
            windows[index] = pack(np.array(parts, np.float32))
    thumbnail = np.array([plane[-chunk.top % step :: step, -chunk.left % step :: step] for plane in denoised[:3]])
    return ChunkStats(tally=tally, thumbnail=pack(thumbnail), windows=windows)


def thumbnail_of(plan: Plan, stats: Iterable[tuple[Box, ChunkStats]]) -> Pixels:
    """Return the result's (band, y, x) thumbnail of up to three bands, joined from the chunks' parts."""
    step = thumbnail_step(plan)
    whole = reduced(plan.scene.box, step)
    picture = np.empty((min(len(pictured_pairs(plan.recipe)), 3), *whole.shape), np.float32)
    for chunk, each in stats:
        picture[reduced(chunk, step).within(whole)] = unpack(each.thumbnail)
    return picture


def windows_of(plan: Plan, stats: Sequence[tuple[Box, ChunkStats]]) -> list[Pixels]:
    """Return each detail window as (before or after, band, y, x), joined from the chunks' parts."""
    boxes = detail_windows(plan)
    windows = [
        np.empty((2, min(len(pictured_pairs(plan.recipe)), _MOST_BANDS), *box.shape), np.float32) for box in boxes
    ]
    for chunk, each in stats:
        for index, content in each.windows.items():
            windows[index][boxes[index].clipped(chunk).within(boxes[index])] = unpack(content)
    return windows
