"""NL-Bayes on noise of unit variance: its steps in turn, over several bands and around missing pixels."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct

from stillscene.filters.geometry import Block, Box, Pixels
from stillscene.filters.holes import filled
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.nl_bayes.step import CELL, references_for, run_step
from stillscene.filters.noise.simulation import Correlation

_LARGEST = 1e12  # in sigmas; keeps sums of squares finite beside an undeclared fill value such as -3.4e38


def halo(steps: Sequence[Step]) -> int:
    return sum(CELL - 1 + 2 * step.reach for step in steps) + _fill_radius(steps)


def source_for(wanted: Box, steps: Sequence[Step], scene: Box) -> Box:
    """The part of the halo that can in fact reach ``wanted``."""
    return _regions(wanted, steps, scene)[0].grown(_fill_radius(steps)).clipped(scene)


def find_noise(noisy: Block, wanted: Box, steps: Sequence[Step], correlation: Correlation) -> Pixels:
    """The noise in ``wanted``. Bands are filtered together where all are valid, and each alone elsewhere."""
    noise = _jointly(noisy, wanted, steps, correlation)
    if len(noise) > 1:
        missing = np.isnan(noisy.part(wanted))
        for band, lonely in enumerate(missing.any(axis=0) & ~missing):
            if lonely.any():
                alone = _jointly(noisy.band(band), wanted, steps, correlation)
                np.copyto(noise[band], alone[0], where=lonely)
    return noise


def _jointly(noisy: Block, wanted: Box, steps: Sequence[Step], correlation: Correlation) -> Pixels:
    box, scene = noisy.box, noisy.scene
    valid = Block(~np.isnan(noisy.pixels).any(axis=0, keepdims=True), box, scene)
    # An orthonormal transform keeps the noise white and puts what the bands share, the guide, first.
    basis = dct(np.eye(len(noisy.pixels), dtype=np.float32), axis=0, norm="ortho")
    pixels = filled(np.clip(noisy.pixels, -_LARGEST, _LARGEST), _fill_radius(steps))
    components, pilot = Block(_mixed(basis, pixels), box, scene), None
    del pixels
    for step, anchor, region in zip(steps, _anchors(steps), _regions(wanted, steps, scene)[1:], strict=True):
        noise = run_step(components, pilot, valid, region, step, anchor, correlation)
        if step is not steps[-1]:
            pilot = Block(np.subtract(components.part(region), noise, out=noise), region, scene)
    return _mixed(basis.T, noise)


def _mixed(weights: Pixels, bands: Pixels) -> Pixels:
    """``weights @ bands``, summed in a fixed order, which BLAS does not promise."""
    if len(bands) == 1:
        return bands
    out = np.zeros(bands.shape, np.float32)
    for target, row in zip(out, weights, strict=True):
        for weight, band in zip(row, bands, strict=True):
            target += weight * band
    return out


def _fill_radius(steps: Sequence[Step]) -> int:
    return max(step.patch for step in steps) // 2


def _anchors(steps: Sequence[Step]) -> list[int]:
    """Each step's grid is shifted so that a chunk on a multiple of ``CELL`` needs no more cells than it must."""
    return [-step.reach - 2 * sum(later.reach for later in steps[index + 1 :]) for index, step in enumerate(steps)]


def _regions(wanted: Box, steps: Sequence[Step], scene: Box) -> list[Box]:
    """What the first step reads, then what each step must give."""
    regions = [wanted]
    for step, anchor in zip(steps[::-1], _anchors(steps)[::-1], strict=True):
        regions.insert(0, references_for(regions[0], step, anchor, scene).grown(step.reach).clipped(scene))
    return regions
