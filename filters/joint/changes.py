"""Put back small changes, dark or bright, that the other dates have outvoted.

The ratio of a date to its estimate holds no lasting texture, so its mean over a square has a gamma law. Where that mean
is too unlikely, the square that explains it best gets the level that was measured, and its neighbours are left alone.
"""

import math

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.joint.smoothing import in_squares, independent_pixels
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.simd.compiler import kernel

_ROUNDS = (1, 2, 3, 4, 5, 7), (1, 2, 3)  # the sides of the squares; the second round finds the rest of other shapes
REACH = sum(2 * (max(sides) - 1) for sides in _ROUNDS)
# Log-likelihood ratios: those from which a change of one pixel counts, and the range over which it then fades in.
_LEAST_DARK, _LEAST_BRIGHT, _FADE = 11, 14, 3  # correlation and texture thicken the bright tail
_DARKEST_PIXEL = 0.1  # one pixel may be darker by clipping, or by an error of the floor


def with_changes(noisy: Pixels, estimate: Pixels, looks: Pixels, correlation: Correlation) -> Pixels:
    """Return a date's ``estimate`` with its plain changes put back. It is right ``REACH`` inside the (y, x) planes."""
    for sides in _ROUNDS:
        with np.errstate(all="ignore"):
            ratio = np.minimum(noisy / estimate, np.float32(1e6))
        ratio[~(ratio > 1e-3)] = 1  # missing, or a zero
        found = [_unlikely(ratio, looks, correlation, side) for side in sides if side <= min(ratio.shape)]
        squares, evidence, gains = map(np.concatenate, zip(*found, strict=True))
        if not len(squares):
            break
        _apply_strongest(
            squares, evidence, gains, np.zeros(ratio.shape, np.float32), factors := np.ones(ratio.shape, np.float32)
        )
        estimate = estimate * factors
    return estimate


def _unlikely(ratio: Pixels, looks: Pixels, correlation: Correlation, side: int) -> tuple[np.ndarray, Pixels, Pixels]:
    """Return the (top, left, side) of each square whose mean speckle hardly gives, its evidence, and its gain."""
    means = np.maximum(in_squares(ratio, side, np.add) / np.float32(side**2), np.float32(_DARKEST_PIXEL**side))
    looks = looks[side // 2 :, side // 2 :][: len(means), : means.shape[1]]
    evidence = np.float32(independent_pixels(correlation, side)) * looks * (means - 1 - np.log(means))
    evidence += np.float32(math.log(side) / 2)  # large squares overlap, so chance has fewer tries
    evidence -= np.where(means < 1, np.float32(_LEAST_DARK), np.float32(_LEAST_BRIGHT))
    excess = evidence[found := np.nonzero(evidence > 0)]
    return np.column_stack([*found, np.full(len(excess), side)]), excess, means[found] ** np.minimum(excess / _FADE, 1)


@kernel
def _apply_strongest(squares: np.ndarray, evidence: Pixels, gains: Pixels, strongest: Pixels, factors: Pixels) -> None:
    """Set ``factors`` to the gain of each square that has more evidence than all that overlap it."""
    for each in range(len(squares)):
        top, left, side = squares[each, 0], squares[each, 1], squares[each, 2]
        for y in range(top, top + side):
            for x in range(left, left + side):
                strongest[y, x] = max(strongest[y, x], evidence[each])
    for each in range(len(squares)):
        top, left, side = squares[each, 0], squares[each, 1], squares[each, 2]
        rivals = 0
        for y in range(top, top + side):
            for x in range(left, left + side):
                rivals += strongest[y, x] > evidence[each]
        for y in range(top, top if rivals else top + side):
            for x in range(left, left + side):
                factors[y, x] = gains[each]
