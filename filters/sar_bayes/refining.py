"""The trained last stage of SAR-Bayes: a small U-Net that corrects the non-local estimate.

Groups of patches flatten fine texture and join point scatterers into strokes. The network sees what was removed, the
estimate's own detail and the speckle map, all relative, so that no gain changes them. It was fitted for the least gamma
deviance, which the conditional mean has. ``python -m benchmarks.fitting.refining`` fits it.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import valid_mean, window_sum
from stillscene.filters.learned.convolution import Planes
from stillscene.filters.learned.layers import Layers, fitted, fold_into, unfold_into
from stillscene.filters.speckle.map import SpeckleMap
from stillscene.filters.speckle.radiometry import DARKEST

COARSEST = 8  # pixels in one of the network's coarsest, whose grid is anchored to the scene
FINE, COARSE = 4, 6  # input planes at the full resolution, and at half of it
_DETAIL_RADIUS = 3
_EVEN_RADIUS = 4
_TILE = 512  # bounds the memory; with larger ones the layers wait for it


class Network(NamedTuple):
    """A U-Net at a half, a quarter and an eighth of the resolution, with so many channels at each."""

    name: str
    widths: tuple[int, int, int]
    is_deep: bool

    @property
    def weights(self) -> Path:
        return Path(__file__).with_name(f"{self.name}.npz")

    @property
    def sight(self) -> int:
        """How many pixels around a box of whole coarsest pixels reach it through the layers."""
        return 48 if self.is_deep else 40

    @property
    def reach(self) -> int:
        return COARSEST - 1 + self.sight + _DETAIL_RADIUS

    def outputs(self, layers: Layers, inputs: Any) -> Any:
        """Map the folded inputs to eight planes, which unfold to the two of ``gain``."""

        def block(name: str, planes: Any, width: int) -> Any:
            inner = layers.convolve(f"{name}_a", planes, width, 3)
            return layers.convolve(f"{name}_b", inner, width, 3, added=planes, rectify=False)

        def down(name: str, planes: Any, width: int) -> Any:
            return layers.convolve(name, layers.fold(planes), width, 1, rectify=False)

        def up(name: str, planes: Any, beside: Any, width: int) -> Any:
            finer = layers.unfold(layers.convolve(f"{name}_up", planes, 4 * width, 1, rectify=False))
            return layers.convolve(f"{name}_across", beside, width, 1, added=finer, rectify=False)

        fine, middle, coarse = self.widths
        half = layers.convolve("head", inputs, fine, 3)
        if self.is_deep:
            half = layers.convolve("half_in", half, fine, 3, added=half)
        quarter = block("quarter_in", down("quarter", half, middle), middle)
        eighth = block("eighth_in", down("eighth", quarter, coarse), coarse)
        quarter = up("quarter", eighth, quarter, middle)
        if self.is_deep:
            quarter = block("quarter_out", quarter, middle)
        half = up("half", quarter, half, fine)
        return layers.convolve(
            "tail", layers.convolve("half_out", half, fine, 3), 8, 3 if self.is_deep else 1, rectify=False
        )


def gain(change: Any, trust: Any, ratio: Any, deviation: Any, exp: Any = np.exp) -> Any:
    """Return the factor on the estimate: a correction of it, blended with the measured ``ratio`` as far as trusted."""
    share = 1 / (1 + exp(4 - trust.clip(-20, 20)))
    return (1 - share) * exp((change * deviation).clip(-6, 6)) + share * ratio.clip(0.02, None)


class Inputs(NamedTuple):
    """What the network is shown of one box, and what ``gain`` needs."""

    fine: Pixels
    coarse: Pixels
    ratio: Pixels  # of the intensity to the estimate; 1 where either is missing
    deviation: Pixels  # of the speckle


def inputs_of(intensity: Block, estimate: Block, speckle: SpeckleMap, box: Box, guide: Block | None = None) -> Inputs:
    """Prepare a box of whole coarsest pixels, which may reach past the scene's end. There, pixels are missing."""
    inside = box.clipped(intensity.scene)
    deviation = speckle.over(speckle.local.looks**-0.5, box)
    fine, ratio = np.zeros((FINE, *box.shape), np.float32), np.ones(box.shape, np.float32)
    residual, detail, is_valid, guiding = fine[inside.within(box)]
    with np.errstate(all="ignore"):
        logs = estimate.cropped(inside.grown(_DETAIL_RADIUS))
        logs = logs.with_pixels(np.log(logs.pixels))
        measured = np.clip(intensity.part(inside)[0] / estimate.part(inside)[0], -10, 1e6)
        is_valid[:] = known = ~np.isnan(measured)
        np.copyto(ratio[inside.within(box)], measured, where=known)
        np.copyto(detail, (logs.part(inside) - valid_mean(logs, _DETAIL_RADIUS).part(inside))[0], where=known)
        residual[:] = 3 * np.cbrt(ratio[inside.within(box)]) - 3
        if guide:
            guide = guide.cropped(logs.box)
            means = valid_mean(guide.with_pixels(abs(guide.pixels)), _DETAIL_RADIUS).part(inside)
            guiding[:] = np.nan_to_num(3 * np.cbrt(guide.part(inside) / means)[0] - 3, posinf=0, neginf=0)
    for plane in fine[0], fine[1], fine[3]:
        plane /= deviation + abs(plane) * np.float32(0.1)  # in deviations of the speckle, and under ten
    coarse = np.zeros((COARSE, box.shape[0] // 2, box.shape[1] // 2), np.float32)
    local = speckle.local
    figures = 1 - np.log(local.looks) / 2, -np.log1p(-local.down), -np.log1p(-local.across), 2 * local.obliquity
    for plane, figure in zip(coarse, figures, strict=False):
        plane[:] = speckle.over(figure, box, 2)
    if speckle.typical.floor:
        shares = speckle.over(local.floor, inside, 2) / estimate.part(inside)[0, ::2, ::2]
        coarse[4, : len(shares), : shares.shape[1]] = np.nan_to_num(np.minimum(shares, 2))
    coarse[5] = guide is not None
    return Inputs(fine, coarse, ratio, deviation)


def refined(
    network: Network, intensity: Block, estimate: Block, speckle: SpeckleMap, wanted: Box, guide: Block | None = None
) -> Pixels:
    """Return the corrected (1, y, x) estimate in ``wanted``, from blocks that extend ``network.reach`` around it."""
    estimate = estimate.with_pixels(np.where(estimate.pixels > DARKEST, estimate.pixels, np.float32(np.nan)))
    result, whole = np.empty((1, *wanted.shape), np.float32), _whole_coarsest(wanted)
    height, width = (-(-side // -(-side // _TILE) // COARSEST) * COARSEST for side in whole.shape)
    for tile in whole.tiles(height, width):
        box, tile = tile.grown(network.sight).clipped(_whole_coarsest(intensity.scene)), tile.clipped(wanted)
        fine, coarse, ratio, deviation = inputs_of(intensity, estimate, speckle, box, guide)
        planes = Planes.blank(4 * FINE + COARSE, *coarse.shape[1:])
        fold_into(fine, planes.pixels[:-COARSE])
        planes.pixels[-COARSE:] = coarse
        unfold_into(network.outputs(fitted(network.weights), planes.cleared()).pixels, fine[:2])
        terms = (np.broadcast_to(each, box.shape)[tile.within(box)] for each in (*fine[:2], ratio, deviation))
        result[tile.within(wanted)] = estimate.part(tile) * np.where(_varies(intensity, tile), gain(*terms), 1)
    return result


def _varies(intensity: Block, box: Box) -> np.ndarray:
    """Mark the pixels that lie in no area of one value. Such an area has no speckle, and nothing to correct."""
    around = box.grown(_EVEN_RADIUS).clipped(intensity.scene)
    pixels = intensity.mirrored(around.grown(1))
    steps = Block(pixels[:, 1:-1, 1:-1] != pixels[:, :-2, :-2], around, intensity.scene)
    return window_sum(steps, _EVEN_RADIUS, box).pixels > 0


def _whole_coarsest(box: Box) -> Box:
    first, last = (
        (edge // COARSEST * COARSEST for edge in box[:2]),
        (-(-edge // COARSEST) * COARSEST for edge in box[2:]),
    )
    return Box(*first, *last)
