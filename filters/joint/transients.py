"""Small things that are bright on one date, such as ships. Averaging would dim them, and leave ghosts on the others."""

import numpy as np
from scipy.special import fdtri

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.joint.smoothing import box_mean, in_squares, independent_pixels, over_squares
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.speckle.looks import FEWEST_LOOKS, MOST_LOOKS

_RING = 8
REACH = _RING + 2 + 2
_FALSE_ALARMS, _LEAST_CONTRAST = 1e-6, 5
_LOOKS = np.geomspace(FEWEST_LOOKS, MOST_LOOKS, 100)


def transients(stack: Pixels, looks: Pixels, correlation: Correlation) -> np.ndarray:
    """Mark what is far brighter than the earlier dates, the later ones and its surroundings, in (date, y, x)."""
    found, limits = np.zeros(stack.shape, bool), {side: _limit(looks, correlation, side) for side in (1, 2, 3)}
    later, earlier = np.zeros((2, 2, *stack.shape[1:]))  # each a sum and a count
    for date in stack:
        later += np.nan_to_num(date), ~np.isnan(date)
    for date, marks in zip(stack, found, strict=True):
        own = np.array([np.nan_to_num(date), ~np.isnan(date)])
        later -= own
        with np.errstate(invalid="ignore", divide="ignore"):
            means = (np.where(count > 0, total / count, np.nan).astype(np.float32) for total, count in (earlier, later))
            expected = _expected(date[None], np.fmax(*means)[None])[0]
        earlier += own
        for side, limit in limits.items():
            is_bright = in_squares(own[0], side, np.add) > limit * side**2 * in_squares(expected, side, np.maximum)
            marks |= over_squares(is_bright, side, np.logical_or)
        marks &= date > 2 * expected
    return found


def _limit(looks: Pixels, correlation: Correlation, side: int) -> Pixels:
    """Return for each square the contrast that speckle alone hardly ever gives to its mean, from (y, x) looks."""
    of_mean = _LOOKS * independent_pixels(correlation, side)
    limits = np.maximum(fdtri(2 * of_mean, 50 * of_mean / side**2, 1 - _FALSE_ALARMS), _LEAST_CONTRAST)
    return np.interp(in_squares(looks, side, np.minimum), _LOOKS, limits).astype(np.float32)


def _expected(date: Pixels, others: Pixels) -> Pixels:
    """Return the intensity that one date would have without a transient.

    It is that of the ``others``, raised by as much as the pixel's surroundings have brightened on this date, and is
    never under those surroundings. Where no other date is valid it is NaN, and nothing counts as a transient.
    """
    nearby = box_mean(date, 2)
    brightening = np.maximum(_around(nearby / box_mean(others, 2)), 1)
    return np.maximum(np.maximum(box_mean(others, 1), others / 2) * brightening, _around(nearby))


def _around(means: Pixels) -> Pixels:
    """Return the third largest of eight values on a ring around each pixel.

    With that rank, an edge does not pass for a ship, and one ship does not hide another.
    """
    height, width = means.shape[1:]
    wide = np.pad(np.nan_to_num(means), ((0, 0), (_RING, _RING), (_RING, _RING)), "symmetric")
    first, second, third = np.zeros((3, *means.shape), np.float32)
    for top, left in (_RING * np.array(divmod(place, 3)) for place in range(9) if place != 4):
        value = wide[:, top : top + height, left : left + width]
        third = np.maximum(third, np.minimum(second, value))
        second = np.maximum(second, np.minimum(first, value))
        first = np.maximum(first, value)
    return third
