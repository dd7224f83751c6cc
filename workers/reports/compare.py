"""PSNR and SSIM of one scene against another, computed a tile at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from stillscene.filters.bands.zero_fill import without_fill
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.messages import option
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
    """Return the PSNR in dB, the SSIM, the RMSE, the peak, and the number of samples that both scenes have.

    By default the peak is 255 for 8 bits, and otherwise the reference's range of values.
    """
    first, second = (open_scene([each], Opener(Options(), [])) for each in (result, reference))
    if first.description.shape != second.description.shape:
        shapes = ("×".join(map(str, scene.description.shape)) for scene in (first, second))
        raise InputError(f"the scenes differ in shape, {' and '.join(shapes)}: compare scenes on one grid")
    tiles = _tiles(first, second)
    peak = peak or (255 if second.description.dtype == "uint8" else _value_span(second, tiles))
    tally, boxes = Tally(), [tile.grown(SSIM_RADIUS).clipped(first.box) for tile in tiles]
    for tile, box, *pair in zip(tiles, boxes, _physical(first, boxes), _physical(second, boxes), strict=True):
        for ours, theirs in zip(*pair, strict=True):
            tally.add("error", np.square(ours - theirs, dtype=float)[tile.within(box)])
            tally.add("ssim", ssim_map(ours, theirs, peak)[tile.within(box)])
    if (error := tally.mean("error")) is None:
        raise InputError("the scenes have no valid pixel in common: check their nodata")
    psnr = 10 * math.log10(peak**2 / error) if error else math.inf
    _, count = tally["error"]
    return {"psnr": psnr, "ssim": tally.mean("ssim"), "rmse": math.sqrt(error), "peak": peak, "pixels": count}


def _tiles(first: Scene, second: Scene) -> list[Box]:
    """Return the boxes to compare one at a time: squares, or whole rows if either file is stored in strips."""
    side, width = max(math.isqrt(_TILE_SAMPLES // len(first.description.bands)), 64), first.box.right
    is_striped = max(scene.description.stored_tile[1] for scene in (first, second)) > side
    return first.box.tiles(max(side**2 // width, 32), width) if is_striped else first.box.tiles(side)


def _physical(scene: Scene, boxes: Sequence[Box]) -> Iterator[np.ndarray]:
    """Yield each box as (band, y, x) physical values, complex ones as intensity, with NaN where alpha is zero."""
    bands = scene.description.bands
    scales, offsets = (np.array([[[getattr(band, key)]] for band in bands], np.float32) for key in ("scale", "offset"))
    samples = scene.described(bands=tuple(band.as_complex_samples() if band.is_complex else band for band in bands))
    for box, stored in zip(boxes, samples.read(boxes), strict=True):
        pixels = without_fill(Block(stored, box, box), [band.zero_fill for band in samples.description.bands]).pixels
        if len(bands) > 1 and bands[-1].colour == "alpha":
            pixels[:-1, np.nan_to_num(pixels[-1]) == 0] = np.nan
        physical = pixels * scales + offsets
        yield intensity_of(physical, "intensity") if np.iscomplexobj(physical) else physical


def _value_span(scene: Scene, tiles: list[Box]) -> float:
    """Return a scene's highest physical value less its lowest. Raises ``InputError`` if they do not differ."""
    extremes = [(np.fmin.reduce(pixels, None), np.fmax.reduce(pixels, None)) for pixels in _physical(scene, tiles)]
    span = np.fmax.reduce(extremes, None, float) - np.fmin.reduce(extremes, None, float)
    if not span > 0:
        raise InputError(f"the reference has no range to take as its peak: give {option('peak')}", option="peak")
    return float(span)
