"""PSNR and SSIM of one scene against another, a strip of tiles at a time."""

import math

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.metrics import SSIM_RADIUS, ssim_map
from stillscene.filters.core.tally import Tally
from stillscene.filters.radar.radiometry import intensity_of
from stillscene.workers.inputs.opening import Selection, open_scene
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.storage.location import Location

_TILE_SAMPLES = 1 << 20


def compare_scenes(result: Location, reference: Location, peak: float | None = None) -> dict[str, float | int | None]:
    """Over the pixels that both have. The peak is by default 255 for 8 bits, else the reference's range."""
    first, second = (
        open_scene([each], Selection(), []).model_copy(update={"physical": True}) for each in (result, reference)
    )
    if first.description.shape != second.description.shape:
        shapes = ("×".join(map(str, scene.description.shape)) for scene in (first, second))
        raise InputError(f"the scenes differ in shape, {' and '.join(shapes)}: compare scenes on one grid")
    side = max(math.isqrt(_TILE_SAMPLES // len(first.description.bands)), 64)
    is_striped = max(scene.description.block[1] for scene in (first, second)) > side
    tiles = (
        first.box.tiles(max(side**2 // first.box.right, 32), first.box.right) if is_striped else first.box.tiles(side)
    )
    peak = peak or (255 if second.description.dtype == "uint8" else _range(second, tiles))
    tally, boxes = Tally(), [tile.grown(SSIM_RADIUS).clipped(first.box) for tile in tiles]
    for tile, box, *pair in zip(tiles, boxes, first.read(boxes), second.read(boxes), strict=True):
        for ours, theirs in zip(*map(_real, pair), strict=True):
            tally.add("error", np.square(ours - theirs, dtype=float)[tile.within(box)])
            tally.add("ssim", ssim_map(ours, theirs, peak)[tile.within(box)])
    if (error := tally.mean("error")) is None:
        raise InputError("the scenes have no valid pixel in common: check their nodata")
    psnr = 10 * math.log10(peak**2 / error) if error else math.inf
    return {
        "psnr": psnr,
        "ssim": tally.mean("ssim"),
        "rmse": math.sqrt(error),
        "peak": peak,
        "pixels": tally["error"][1],
    }


def _real(pixels: np.ndarray) -> np.ndarray:
    return intensity_of(pixels, "intensity") if np.iscomplexobj(pixels) else pixels


def _range(scene: Scene, tiles: list) -> float:
    extremes = np.array(
        [(np.fmin.reduce(pixels, None), np.fmax.reduce(pixels, None)) for pixels in map(_real, scene.read(tiles))],
        float,
    )
    if not (span := np.fmax.reduce(extremes[:, 1]) - np.fmin.reduce(extremes[:, 0])) > 0:
        raise InputError("the reference has no range to take as its peak: give --peak")
    return float(span)
