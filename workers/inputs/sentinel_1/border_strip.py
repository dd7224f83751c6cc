"""Sentinel-1's border noise: the faint strip that the processor leaves between a GRD's zeros and its image.

Even calm water returns the thermal noise. So along each row and column, the strip is what lies outside the first
stretch of pixels that is brighter than half the thermal noise's amplitude.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.sentinel_1.tables import Tables

Read: TypeAlias = Callable[[Box], np.ndarray]

_DEEPEST = 512, 2048  # how far from an edge the strip is sought, in rows and in columns
_STRETCH, _BRIGHT, _LEADING = 16, 12, 4  # the image starts where 12 of 16 pixels are bright, the first 4 among them
_NARROWEST = 6  # speckle alone can leave fewer faint pixels at an edge
_USUAL, _LEAST, _MOST = 15.0, 12.0, 30.0  # the threshold without a noise table, and its bounds, in counts


def strip_threshold(read: Read, shape: tuple[int, int], tables: Tables) -> float | None:
    """Return the count up to which a pixel is faint, or None if the middle of the image is no brighter than that."""
    height, width = shape
    middle = Box(height // 2, width // 2, height // 2, width // 2).grown(32).clipped(Box.of(shape))
    try:
        noise = np.concatenate(list(tables.noise_power().across.values))
        threshold = float(np.clip(np.median(noise[noise > 0]) ** 0.5 / 2, _LEAST, _MOST)) if noise.any() else _USUAL
    except InputError:
        threshold = _USUAL
    return threshold if min(shape) >= 2 * _STRETCH and np.median(read(middle)) > threshold else None


def strip_in(box: Box, read: Read, shape: tuple[int, int], threshold: float) -> np.ndarray:
    """Return a (y, x) mask of the strip in a box of an image of ``shape``.

    Each row and column is judged by its own pixels alone, so the mask does not depend on the box.
    """
    strip, unjudged = np.zeros(box.shape, bool), [np.zeros(box.shape, bool), np.zeros(box.shape, bool)]
    for axis, length in enumerate(shape):
        deepest, positions = min(_DEEPEST[axis], length // 2), np.arange(box[axis], box[axis + 2])
        for is_far in False, True:
            if (distances := length - 1 - positions if is_far else positions).min() < deepest:
                depths = _depths(lambda depth: _inwards(read, box, length, axis, is_far, depth), deepest, threshold)  # noqa: B023
                along, across = np.expand_dims(distances, 1 - axis), np.expand_dims(depths, axis)
                strip |= along < across
                unjudged[axis] |= (along < deepest) & (across < 0)
    return strip | (unjudged[0] & unjudged[1])  # in a corner, both lines run along a strip


def _inwards(read: Read, box: Box, length: int, axis: int, is_far: bool, depth: int) -> np.ndarray:
    """Return the first ``depth`` pixels from an edge of the image, as (line, pixel), for the lines through the box."""
    edges = list(box)
    edges[axis], edges[axis + 2] = (length - depth, length) if is_far else (0, depth)
    lines = np.ma.getdata(read(Box(*edges)))
    return (lines if axis else lines.T)[:, :: -1 if is_far else 1]


def _depths(inwards: Callable[[int], np.ndarray], deepest: int, threshold: float) -> np.ndarray:
    """Return the strip's depth on each line, or -1 where the image never starts. Read only as deep as that takes."""
    depth = min(64, deepest)
    while True:
        lines = inwards(depth)
        counts = np.pad((lines > threshold).cumsum(axis=1, dtype=np.int16), ((0, 0), (1, 0)))
        before = counts[:, :-_STRETCH]
        is_mostly_bright = counts[:, _STRETCH:] - before >= _BRIGHT
        starts = is_mostly_bright & (counts[:, _LEADING : _LEADING - _STRETCH] - before == _LEADING)
        if depth == deepest or starts.any(axis=1).all():
            first = starts.argmax(axis=1)
            faint = np.sum((lines != 0) & (lines <= threshold) & (np.arange(depth) < first[:, None]), axis=1)
            return np.where(starts.any(axis=1), first * (faint >= _NARROWEST), -1)
        depth = min(4 * depth, deepest)
