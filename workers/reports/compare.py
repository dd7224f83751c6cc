"""PSNR and SSIM of one scene against another, a strip of tiles at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from stillscene.filters.bands.zero_fill import without_fill
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.metrics import SSIM_RADIUS, ssim_map
from stillscene.filters.core.tally import Tally
from stillscene.filters.speckle.radiometry import intensity_of
from stillscene.workers.inputs.opener import Opener
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.opening.scenes import open_scene
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location

_TILE_SAMPLES = 1 << 20


def compare_scenes(result: Location, reference: Location, peak: float | None = None) -> dict[str, float | int | None]:
    """Compares the pixels that both have. The peak is by default 255 for 8 bits, else the reference's range."""
    first, second = (open_scene([each], Opener(Options(), [])) for each in (result, reference))
    if first.description.shape != second.description.shape:
        shapes = ("×".join(map(str, scene.description.shape)) for scene in (first, second))
        raise InputError(f"the scenes differ in shape, {' and '.join(shapes)}: compare scenes on one grid")
    side = max(math.isqrt(_TILE_SAMPLES // len(first.description.bands)), 64)
    is_striped = max(scene.description.stored_tile[1] for scene in (first, second)) > side
    tiles = (
        first.box.tiles(max(side**2 // first.box.right, 32), first.box.right) if is_striped else first.box.tiles(side)
    )
    peak = peak or (255 if second.description.dtype == "uint8" else _range(second, tiles))
    tally, boxes = Tally(), [tile.grown(SSIM_RADIUS).clipped(first.box) for tile in tiles]
    for tile, box, *pair in zip(tiles, boxes, _physical(first, boxes), _physical(second, boxes), strict=True):
        for ours, theirs in zip(*pair, strict=True):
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


def _physical(scene: Scene, boxes: Sequence[Box]) -> Iterator[np.ndarray]:
    """Gives each box in physical values, complex ones as intensity, with NaN for what an alpha band hides."""
    bands = scene.description.bands
    scales, offsets = (np.array([[[getattr(band, key)]] for band in bands], np.float32) for key in ("scale", "offset"))
    samples = scene.described(bands=tuple(band.as_complex_samples() if band.is_complex else band for band in bands))
    for box, stored in zip(boxes, samples.read(boxes), strict=True):
        pixels = without_fill(Block(stored, box, box), [band.zero_fill for band in samples.description.bands]).pixels
        if len(bands) > 1 and bands[-1].colour == "alpha":
            pixels[:-1, np.nan_to_num(pixels[-1]) == 0] = np.nan
        yield (
            intensity_of(pixels * scales + offsets, "intensity")
            if np.iscomplexobj(pixels)
            else pixels * scales + offsets
        )


def _range(scene: Scene, tiles: list[Box]) -> float:
    extremes = np.array(
        [(np.fmin.reduce(pixels, None), np.fmax.reduce(pixels, None)) for pixels in _physical(scene, tiles)],
        float,
    )
    if not (span := np.fmax.reduce(extremes[:, 1]) - np.fmin.reduce(extremes[:, 0])) > 0:
        raise InputError("the reference has no range to take as its peak: give --peak")
    return float(span)
