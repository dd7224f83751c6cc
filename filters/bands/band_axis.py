"""Which of three unnamed axes holds the bands."""

from collections.abc import Callable

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import working_pixels

_FEW_BANDS, _MOST_BANDS = 16, 512
_CUBE = 96  # the side of the part that is looked at


def find_band_axis(shape: tuple[int, ...], read: Callable[[tuple[slice, ...]], np.ndarray]) -> int:
    """Goes by the shape where that is plain, and else reads a small cube from the array's middle."""
    shortest = int(np.argmin(shape))
    long_enough = min(size for axis, size in enumerate(shape) if axis != shortest)
    if shape[0] == shape[1] >= 8 and shape[2] <= 4:
        return 2
    if shape[0] <= _FEW_BANDS:
        return 0
    if shape[shortest] <= _FEW_BANDS < long_enough:
        return shortest
    if shape[1] == shape[2] != shape[0] <= _MOST_BANDS and shape[1] > 256:
        return 0
    if long_enough > _MOST_BANDS:
        return shortest
    middle = tuple(slice(max(size - _CUBE, 0) // 2, (size + _CUBE) // 2) for size in shape)
    cube = working_pixels(read(middle))
    cube = (abs(cube) if np.iscomplexobj(cube) else cube).astype(float)
    detail, level = np.array([_band_signs(np.moveaxis(cube, axis, 0)) for axis in range(3)]).T
    # Stripes give an axis of the ground levels of its own too, so against the usual order they are not enough.
    if (found := _clear_winner(detail + level, 0.2)) is not None and (
        shortest or found in (0, _clear_winner(detail, 0.1))
    ):
        return found
    if found is None and (shortest == 0 or shape[1] == shape[2] != shape[0]):
        return 0
    options = [f"--band-axis {axis} for {shape[axis]} bands" for axis in range(3)]
    raise InputError(
        f"cannot tell which axis of {'×'.join(map(str, shape))} holds the bands: give {', or '.join(options)}"
    )


def _band_signs(slices: np.ndarray) -> tuple[float, float]:
    """Far-apart bands show the same detail, and each band has a level of its own. Rows and columns do neither."""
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
    if len(signs := signs[signs.std(axis=1) > 0]) < 4:
        return 0.0, level
    return float(abs(np.corrcoef(signs))[np.triu_indices(len(signs), len(signs) // 4)].mean()), level


def _clear_winner(scores: np.ndarray, least: float) -> int | None:
    second, first = np.sort(scores)[1:]
    return int(scores.argmax()) if first > max(least, 2.2 * second) else None
