"""Finding which of an array's three unnamed axes holds the bands."""

from collections.abc import Callable

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import working_pixels
from stillscene.filters.core.messages import option

_FEW_BANDS = 16
_MOST_BANDS = 512
_CUBE = 96
"""The side, in pixels, of the part of the array that is read."""


def find_band_axis(shape: tuple[int, ...], read: Callable[[tuple[slice, ...]], np.ndarray]) -> int:
    """Return the axis of a 3-D array that holds its bands. Raises ``InputError`` if that cannot be told.

    The shape decides where it is plain. Otherwise ``read`` is asked for a small cube from the array's middle.
    """
    shortest = int(np.argmin(shape))
    shorter_side = sorted(shape)[1]
    has_square_planes = shape[1] == shape[2] != shape[0]
    if shape[0] == shape[1] >= 8 and shape[2] <= 4:  # a square picture in colour
        return 2
    if shape[0] <= _FEW_BANDS:
        return 0
    if shape[shortest] <= _FEW_BANDS < shorter_side:
        return shortest
    if has_square_planes and shape[0] <= _MOST_BANDS and shape[1] > 256:
        return 0
    if shorter_side > _MOST_BANDS:
        return shortest
    middle = tuple(slice(max(size - _CUBE, 0) // 2, (size + _CUBE) // 2) for size in shape)
    by_both, by_detail = _axes_by_pixels(working_pixels(read(middle)))
    # Stripes give rows or columns levels of their own too, so levels alone do not overrule a first, shortest axis.
    if by_both is not None and (shortest != 0 or by_both in (0, by_detail)):
        return by_both
    if by_both is None and (shortest == 0 or has_square_planes):
        return 0
    cures = ", or ".join(f"{option('band_axis', axis)} for {size} bands" for axis, size in enumerate(shape))
    sizes = "×".join(map(str, shape))
    raise InputError(f"cannot tell which axis of {sizes} holds the bands: give {cures}", option="band_axis")


def _axes_by_pixels(cube: np.ndarray) -> tuple[int | None, int | None]:
    """Return the band axis by both of ``_band_signs``, and that by shared detail alone. None means no clear one."""
    cube = (abs(cube) if np.iscomplexobj(cube) else cube).astype(float)
    detail, level = np.array([_band_signs(np.moveaxis(cube, axis, 0)) for axis in range(3)]).T
    return _clear_winner(detail + level, 0.2), _clear_winner(detail, 0.1)


def _band_signs(slices: np.ndarray) -> tuple[float, float]:
    """Return two scores for the first axis being the bands': shared detail, and distinct levels.

    Bands that lie far apart show the same detail, and each has a level of its own. Rows and columns do neither.
    """
    if min(slices.shape) < 6 or np.isnan(slices).all():
        return 0.0, 0.0
    slices = np.where(np.isnan(slices), np.nanmedian(slices), slices)
    steps = np.diff(slices, axis=0)
    rises = steps.mean(axis=(1, 2))
    level = float(np.mean(abs(rises - np.median(rises))) / (steps.std(axis=(1, 2)).mean() + 1e-30))
    some = slices[np.unique(np.linspace(0, len(slices) - 1, 24).astype(int))]
    detail = some[:, 3:, 3:] - some[:, :-3, 3:] - some[:, 3:, :-3] + some[:, :-3, :-3]
    detail -= detail.mean(axis=1, keepdims=True)
    signs = np.sign(detail - detail.mean(axis=2, keepdims=True)).reshape(len(some), -1)
    signs = signs[signs.std(axis=1) > 0]
    if len(signs) < 4:
        return 0.0, level
    return float(abs(np.corrcoef(signs))[np.triu_indices(len(signs), len(signs) // 4)].mean()), level


def _clear_winner(scores: np.ndarray, least: float) -> int | None:
    """Return the axis whose score is over ``least`` and well over the others', or None."""
    second, first = np.sort(scores)[1:]
    return int(scores.argmax()) if first > max(least, 2.2 * second) else None
