"""Aggregation, part (c) of an NL-Bayes step: each pixel's noise is the weighted mean of its patches' estimates."""

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.nl_bayes.planes import Planes
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, fma, splat
from stillscene.filters.simd.memory import item, load, store
from stillscene.filters.simd.patches import Patch, add_patch


@inlined
def aggregate(
    rows: Pixels, weight: float, members: np.ndarray, count: int, patch: Patch, sums: Pixels, patch_weights: Pixels
) -> None:
    for k in range(count):
        y, x = item(members, 0, k), item(members, 1, k)
        store(patch_weights, y, x, item(patch_weights, y, x) + np.float32(weight))
        add_patch(sums, y, x, rows, k, 0, patch)


def average_estimates(planes: Planes, box: Box, step: Step) -> None:
    """Divide the summed noise in ``box`` by its weights, in place."""
    lines, pilot_weight = np.empty((2, planes.noise.shape[2]), np.float32), max(step.pilot_weight, 1e-20)
    for band in range(len(planes.noise)):
        _average(planes, band, box, tuple(step.window), step.is_round, np.float32(pilot_weight), lines)


@kernel
def _average(
    planes: Planes,
    band: int,
    box: Box,
    window: tuple[np.float32, ...],
    is_round: bool,
    pilot_weight: np.float32,
    lines: Pixels,
) -> None:
    """A pixel's weight is the sum of the weights of the patches that cover it, each tapered by ``window``."""
    sums, patch_weights, noisy, guide = (
        planes.noise[band],
        planes.patch_weights[band],
        planes.noisy[band],
        planes.guide[band],
    )
    last = len(window) - 1
    for y in range(box.top, box.bottom):
        for x in range(box.left - last, box.right, WIDTH):
            inner = splat(0.0)
            for py in range(1, last):
                inner = fma(load(patch_weights, y - py, x), window[py], inner)
            whole = fma(load(patch_weights, y, x) + load(patch_weights, y - last, x), window[0], inner)
            store(lines, 0, x, whole)
            store(lines, 1, x, inner if is_round else whole)
        for x in range(box.left, box.right, WIDTH):
            weight = (load(lines, 1, x) + load(lines, 1, x - last)) * window[0]
            for px in range(1, last):
                weight = fma(load(lines, 0, x - px), window[px], weight)
            noise = fma(load(noisy, y, x) - load(guide, y, x), pilot_weight, load(sums, y, x))
            store(sums, y, x, noise / (weight + pilot_weight))
