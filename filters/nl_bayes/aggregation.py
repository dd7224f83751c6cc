"""Aggregation, part (c) of an NL-Bayes step: each pixel's noise is the weighted mean of its patches' estimates."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.nl_bayes.planes import Planes
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, fma, splat
from stillscene.filters.simd.memory import aligned_zeros, item, load, store
from stillscene.filters.simd.patches import Patch, add_patch, row_weights


class Window(NamedTuple):
    """The aggregation weights of a patch's pixels, laid out for ``add_patch``."""

    taper: Pixels
    weighted: Pixels  # times the weight of the group at hand


def prepare_window(step: Step) -> Window:
    taper = row_weights(np.outer(step.window, step.window), step.is_round)
    return Window(taper, aligned_zeros(*taper.shape))


@inlined
def aggregate(
    rows: Pixels, weight: float, starts: np.ndarray, count: int, patch: Patch, window: Window, planes: Planes, band: int
) -> None:
    """Add the noise of a group's ``count`` patches, one in each of the ``rows``, to one band's weighted sums."""
    sums, patch_weights = planes.noise[band], planes.patch_weights[band]
    for py in range(len(patch.side)):
        store(window.weighted, py, 0, load(window.taper, py, 0) * weight)
    for k in range(count):
        at = item(starts, 0, k)
        store(patch_weights, 0, at, item(patch_weights, 0, at) + np.float32(weight))
        add_patch(sums, 0, at, rows, k, 0, window.weighted, patch)


def average_estimates(planes: Planes, box: Box, step: Step, pilot: Pixels | None) -> None:
    """Divide the summed noise in ``box`` by its weights, in place, or put the denoised pixels in ``pilot``."""
    lines, pilot_weight = np.empty((2, planes.noise.shape[2]), np.float32), np.float32(max(step.pilot_weight, 1e-20))
    for band, out in enumerate(planes.noise if pilot is None else pilot):
        _average(planes, band, box, tuple(step.window), step.is_round, pilot_weight, lines, pilot is not None, out)


@kernel
def _average(
    planes: Planes,
    band: int,
    box: Box,
    window: tuple[np.float32, ...],
    is_round: bool,
    pilot_weight: np.float32,
    lines: Pixels,
    wants_signal: bool,
    out: Pixels,
) -> None:
    """Set ``out``, within ``box``, to one band's mean noise or, with ``wants_signal``, to the pixels less that noise.

    A pixel's weight is the sum of the weights of the patches that cover it, each tapered by ``window``. ``lines`` is
    scratch space for two rows.
    """
    sums, patch_weights = planes.noise[band], planes.patch_weights[band]
    noisy, guide = planes.noisy[band], planes.guide[band]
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
            noise = noise / (weight + pilot_weight)
            store(out, y, x, load(noisy, y, x) - noise if wants_signal else noise)
