"""Local means of (plane, y, x) arrays that leave out NaN. An array's edges are mirrored, whatever lies beyond them."""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import window_sum
from stillscene.filters.noise.simulation import Correlation, autocorrelation


def box_mean(planes: Pixels, *radii: int) -> Pixels:
    """Average over a square of each radius in turn: two make a tent, and three nearly a Gaussian."""

    def summed(values: np.ndarray) -> Pixels:
        block = Block(values, box := Box.of(values.shape), box)
        for radius in radii:
            block = window_sum(block, radius)
        return block.pixels

    if not (missing := np.isnan(planes)).any():
        return summed(planes) / np.float32(np.prod([(2 * radius + 1) ** 2 for radius in radii]))
    with np.errstate(invalid="ignore"):
        return summed(np.where(missing, np.float32(0), planes)) / summed(~missing)


def softened(planes: Pixels) -> Pixels:
    """Average with the weights 1, 2, 1 along each axis."""

    def summed(values: Pixels) -> Pixels:
        wide = np.pad(values, ((0, 0), (1, 1), (1, 1)), "edge")
        rows = wide[:, :-2] + wide[:, 2:] + 2 * wide[:, 1:-1]
        return rows[..., :-2] + rows[..., 2:] + 2 * rows[..., 1:-1]

    with np.errstate(invalid="ignore"):
        return summed(np.nan_to_num(planes)) / summed((~np.isnan(planes)).astype(np.float32))


def mean_of_dates(planes: Pixels) -> tuple[Pixels, Pixels]:
    """Return the (1, y, x) mean of the valid planes, and their count."""
    total, count = np.zeros((2, 1, *planes.shape[1:]), np.float32)
    for plane in planes:
        count += (valid := ~np.isnan(plane))
        total += np.where(valid, plane, np.float32(0))
    with np.errstate(invalid="ignore"):
        return total / count, count


def in_squares(plane: np.ndarray, side: int, combine: np.ufunc) -> np.ndarray:
    """Combine the pixels of each square that lies wholly inside a (y, x) plane."""
    for _ in range(2):
        result = plane[: len(plane) - side + 1]
        for shift in range(1, side):
            result = combine(result, plane[shift : len(plane) - side + 1 + shift])
        plane = result.T
    return plane


def over_squares(squares: np.ndarray, side: int, combine: np.ufunc) -> np.ndarray:
    """Combine, at each pixel, the values of the squares that cover it. They are laid out as by ``in_squares``."""
    return in_squares(np.pad(squares, side - 1), side, combine)


def independent_pixels(correlation: Correlation, side: int) -> float:
    """Return how many independent pixels the mean of a square is worth."""
    lags = np.subtract.outer(np.arange(side), np.arange(side))
    return float(1 / max(np.prod([autocorrelation(lag_one, lags).mean() for lag_one in correlation]), side**-2))
