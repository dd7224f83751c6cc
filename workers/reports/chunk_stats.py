"""What each chunk adds to the report while its pixels are in memory: sums, a thumbnail, and parts of a few windows."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.core.metrics import tally_method_noise
from stillscene.filters.core.tally import Tally
from stillscene.filters.radar.radiometry import Domain, intensity_of
from stillscene.workers.inputs.description import Record
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.packing import pack, unpack

_THUMBNAIL, _WINDOW, _MOST_BANDS = 384, 384, 8


class ChunkStats(Record):
    tally: dict[str, tuple[float, int]]
    thumbnail: bytes  # of the result
    windows: dict[int, bytes]  # (before or after, band, y, x), by the window's index


def speckle_domain(plan: Plan) -> Domain | None:
    """None for a filter that removes a difference rather than a ratio."""
    return "intensity" if plan.scene.description.is_complex else plan.parameters[0].get("domain")


def band_pairs(plan: Plan) -> list[tuple[int, int]]:
    """Each band of the scene that has an estimate in the result, and the band which that is."""
    if names := plan.filter.output_bands:
        return list(enumerate(index for index, name in enumerate(names) if name.startswith("reflectivity")))
    return [(band, band) for band in range(len(plan.result.bands)) if band != plan.result.alpha]


def detail_windows(plan: Plan) -> list[Box]:
    starts = [
        np.linspace(0, length - _WINDOW, 2 * min(length // _WINDOW, 3) + 1)[1::2].astype(int).tolist() or [0]
        for length in plan.scene.box.shape
    ]
    return [
        Box(top, left, top + _WINDOW, left + _WINDOW).clipped(plan.scene.box) for top in starts[0] for left in starts[1]
    ]


def thumbnail_step(plan: Plan) -> int:
    return math.ceil(max(plan.scene.box.shape) / _THUMBNAIL)


def comparable(plan: Plan, noisy: np.ndarray) -> Pixels:
    """What the result is an estimate of: for complex pixels, intensity, and for a pair, their balanced mean."""
    if not np.iscomplexobj(noisy):
        return noisy
    intensity, balance = intensity_of(noisy, "intensity"), plan.parameters[0].get("balance")
    return np.add(intensity[:1] / (2 * balance**0.5), intensity[1:] * (balance**0.5 / 2)) if balance else intensity


def gather(plan: Plan, chunk: Box, noisy: np.ndarray, result: Pixels, tally: Tally) -> ChunkStats:
    pairs, domain = band_pairs(plan), speckle_domain(plan)
    noisy = comparable(plan, noisy)
    if not np.isnan(noisy).all():
        for band, estimate in pairs:
            old, new = (
                intensity_of(plane, domain) if domain not in (None, "intensity") else plane
                for plane in (noisy[band], result[estimate])
            )
            tally_method_noise(old, new, domain is not None, tally, f"{band}/")
    before, after = map(list, zip(*pairs[:_MOST_BANDS], strict=True))
    step, windows = thumbnail_step(plan), {}
    for index, window in enumerate(detail_windows(plan)):
        if all((shared := window.clipped(chunk)).shape):
            windows[index] = pack(np.stack([noisy[shared.within(chunk)][before], result[shared.within(chunk)][after]]))
    thumbnail = result[:, -chunk.top % step :: step, -chunk.left % step :: step][after[:3]]
    return ChunkStats(tally=tally, thumbnail=pack(thumbnail), windows=windows)


def thumbnail_of(plan: Plan, evidence: Iterable[tuple[Box, ChunkStats]]) -> Pixels:
    step = thumbnail_step(plan)
    whole = Box(*(-(-edge // step) for edge in plan.scene.box))
    picture = np.empty((min(len(band_pairs(plan)), 3), *whole.shape), np.float32)
    for chunk, each in evidence:
        picture[Box(*(-(-edge // step) for edge in chunk)).within(whole)] = unpack(each.thumbnail)
    return picture


def windows_of(plan: Plan, evidence: Sequence[tuple[Box, ChunkStats]]) -> list[Pixels]:
    boxes = detail_windows(plan)
    windows = [np.empty((2, min(len(band_pairs(plan)), _MOST_BANDS), *box.shape), np.float32) for box in boxes]
    for chunk, each in evidence:
        for index, content in each.windows.items():
            windows[index][boxes[index].clipped(chunk).within(boxes[index])] = unpack(content)
    return windows
