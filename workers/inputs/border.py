"""Whether zeros that a file does not declare are a border of fill, or values such as a dry day's rain."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from stillscene.filters.bands.zero_fill import BORDER_RUN, COMPLEX_RUN, ZeroFill
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.survey import sample_boxes

_SEGMENT, _SEGMENTS = 256, 5  # each edge is sampled in up to 5 segments of 256 pixels
_LARGEST_WHOLE = 1 << 24  # samples; a larger scene is judged from windows
_MOST_ENCLOSED = 64
_DEPTH = 7  # how far inside the data is looked at, in pixels


def border_of(
    scene: Box, read: Callable[[Sequence[Box]], Iterable[np.ndarray]], bands: int, is_complex: bool
) -> ZeroFill | None:
    """Return how to find the scene's border of zeros, or None if its zeros are values.

    ``read`` yields each box as one (y, x) plane, which is zero where all the scene's image bands are.
    """
    if not any(_has_run(line.ravel() == 0) for line in read(_edges(scene))):
        return None
    if is_complex:
        return ZeroFill(run=COMPLEX_RUN)
    if bands * scene.bottom * scene.right > _LARGEST_WHOLE:
        return ZeroFill(run=BORDER_RUN) if _ends_abruptly(list(read(sample_boxes(*scene.shape)))) else None
    plane = np.concatenate(list(read(scene.tiles(_SEGMENT, scene.right))))
    if not _ends_abruptly([plane]) or _is_scattered(plane):
        return None
    return ZeroFill(run=BORDER_RUN, enclosed=_enclosed(plane))


def _edges(scene: Box) -> list[Box]:
    """Return a few segments of each edge of the scene, one pixel thick, corners included."""
    height, width = scene.shape

    def stretches(length: int) -> list[tuple[int, int]]:
        starts = np.linspace(0, max(length - _SEGMENT, 0), min(_SEGMENTS, -(-length // _SEGMENT))).astype(int).tolist()
        return [(start, min(start + _SEGMENT, length)) for start in starts]

    boxes = [Box(y, left, y + 1, right) for y in (0, height - 1) for left, right in stretches(width)]
    return sorted(boxes + [Box(top, x, bottom, x + 1) for x in (0, width - 1) for top, bottom in stretches(height)])


def _has_run(line: np.ndarray) -> bool:
    """Tell whether a boolean line has ``BORDER_RUN`` true values in a row."""
    return len(line) >= BORDER_RUN and bool(sliding_window_view(line, BORDER_RUN).all(axis=1).any())


def _fill(plane: np.ndarray) -> np.ndarray:
    """Return a mask of the zeros that lie in runs long enough to be fill."""
    box = Box.of(plane.shape)
    return ZeroFill(run=BORDER_RUN).found_in(Block(plane[None], box, box), 0, box)


def _ends_abruptly(planes: Sequence[np.ndarray]) -> bool:
    """Tell whether the data is at full strength right up to the zeros, as an image is at its border.

    Rain tapers off instead, and a light at night is only a few pixels wide.
    """
    outer, inner = [], []
    for plane, fill in zip(planes, map(_fill, planes), strict=True):
        for turns in range(4):
            values, is_fill = np.rot90(plane, turns), np.rot90(fill, turns)
            rows, columns = np.nonzero(is_fill[:, :-_DEPTH] & (values[:, 1 : 1 - _DEPTH] != 0))
            outer.append(values[rows, columns + 2])  # resampling leaves the very first pixel partly fill
            inner.append(values[rows, columns + _DEPTH])
    first, later = np.concatenate(outer), np.concatenate(inner)
    if len(first) < BORDER_RUN:
        return True
    is_image = len(np.unique(later)) > 8 or len(np.unique(planes[0][::3, ::3])) > 16  # a mask has few values
    return bool(is_image and np.mean(later != 0) > 0.6 and np.median(first) > 0.6 * np.median(later))


def _is_scattered(plane: np.ndarray) -> bool:
    """Tell whether the nonzero pixels form many patches, as showers do. A footprint forms one or two."""
    pieces = np.bincount(ndimage.label(plane != 0)[0].ravel())[1:]
    return bool(np.sum(pieces > 64) > 4 and np.sort(pieces)[-2:].sum() < 0.9 * pieces.sum())


def _enclosed(plane: np.ndarray) -> tuple[Box, ...]:
    """Return the bounds of the largest areas of zeros that would count as fill, but do not reach the scene's edge."""
    labels, _ = ndimage.label(plane == 0, np.ones((3, 3)))
    outside = {*labels[0], *labels[-1], *labels[:, 0], *labels[:, -1]}
    bounds = ndimage.find_objects(labels)
    inside = (bounds[label - 1] for label in np.unique(labels[_fill(plane)]) if label not in outside)
    boxes = [Box(rows.start, columns.start, rows.stop, columns.stop) for rows, columns in inside]
    return tuple(sorted(boxes, key=lambda box: -box.shape[0] * box.shape[1])[:_MOST_ENCLOSED])
