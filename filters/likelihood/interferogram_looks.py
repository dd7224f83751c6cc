"""The looks of a lone interferogram, from the joint law of its modulus and its phase.

A steady phase may come from a high coherence or from many looks. At a given steadiness, fewer looks show in two ways:

- The phase is steadier where the modulus is larger. Texture scales the modulus and leaves the phase alone, so it does
  not change this *coupling*.
- The modulus has a wider *spread*. This is measured more precisely, but texture adds to it.

Both are measured on pairs of nearby pixels, in classes of like coherence. A pair's class comes from the pixels around
it, so that sorting does not change its own law. The estimate is the median of the posterior law of the looks, with the
texture integrated out.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.likelihood.fringes import fringe_frequency
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.speckle.interferogram import TABULATED_LOOKS, cosine_moment, modulus_moment

_LAG = 4  # between the pixels of a pair, which must have independent speckle
_MOST_CORRELATION = 0.55  # of adjacent pixels, for that to hold; it falls as a Gaussian of the distance
_NEAREST, _FARTHEST = 2, 6  # along each axis, of the four squares that lie diagonally around a pixel
_SQUARE = (_FARTHEST - _NEAREST + 1) ** 2
_POWER = 0.5  # of the modulus: a lower one is swayed by the darkest pixels, and a higher one by texture
_TARGET = 30  # speckle is never this many times brighter than its surroundings
_CLASSES, _CLASS_WIDTH = 40, 0.35  # in the logarithm of the phase's variance
_GROUPS, _CELL = 37, 12  # cells of this side are dealt into groups, whose scatter gives the standard errors
_SUMS = 6, _GROUPS, _CLASSES
_FEWEST_PAIRS, _ENOUGH_PAIRS = 400, 600_000
_CANDIDATES = np.geomspace(1, TABULATED_LOOKS, 151)
_TEXTURES = np.geomspace(1e-5, 1, 300)  # equally likely additions to the spread
_ODDS_OF_ONE_LOOK = len(_CANDIDATES)  # one look is as likely as all other candidates together


class LooksEstimate(NamedTuple):
    """The estimated looks, and the bounds between which they lie nine times in ten."""

    looks: float
    fewest: float
    most: float

    @property
    def is_vague(self) -> bool:
        """Whether a bound would move a middling coherence by more than 0.05."""
        return max(self.most / self.looks, self.looks / self.fewest) > 1.3


def estimate_looks(windows: Sequence[np.ndarray], correlation: Correlation) -> LooksEstimate | None:
    """Estimate the equivalent looks of an interferogram from complex (y, x) windows.

    ``correlation`` is that of the speckle between adjacent pixels. Returns None if too few pixels are valid, or if the
    modulus holds no speckle.
    """
    sums = np.zeros(_SUMS)
    for window in windows:
        if sums[0].sum() < _ENOUGH_PAIRS:
            sums += sum(map(_pair_sums, _decimated(window, correlation)))
    sums = sums[:, :, sums[0].sum(axis=0) - sums[0].max(axis=0) >= _FEWEST_PAIRS]
    if not sums.size:
        return None
    steadiness, coupling, spread = _statistics(sums.sum(axis=1, keepdims=True) - sums)
    couplings, spreads = np.array([_expected(looks, steadiness) for looks in _CANDIDATES]).swapaxes(0, 1)
    if spread.mean() < 0.05 * spreads[-1].mean():  # the modulus was normalised
        return None
    posterior = _density(*_misfit(coupling, couplings))
    excess, error = _misfit(spread, spreads)
    posterior *= _density(excess[:, None] - _TEXTURES, np.hypot(error[:, None], 0.02 * _TEXTURES)).mean(axis=1)
    posterior[0] *= _ODDS_OF_ONE_LOOK
    quantiles = _CANDIDATES[np.searchsorted(posterior.cumsum() / posterior.sum(), (0.5, 0.05, 0.95))]
    return LooksEstimate(*(float(f"{looks:.3g}") for looks in quantiles))


def _decimated(window: np.ndarray, correlation: Correlation) -> list[np.ndarray]:
    """Split an oversampled window into interleaved ones whose speckle is little correlated, and drop any too small."""
    down, across = (math.ceil(math.sqrt(math.log(_MOST_CORRELATION, max(each, 0.01)))) for each in correlation)
    parts = (window[top::down, left::across] for top in range(down) for left in range(across))
    return [part for part in parts if min(part.shape) > 2 * _FARTHEST + _LAG]


def _density(misfit: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return Student's density, up to a factor. Its heavy tails allow for scenes that the model does not quite fit."""
    return (1 + np.square(misfit / error) / 8) ** -4.5 / error


def _misfit(measured: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each candidate the mean excess of ``measured`` over ``expected``, and its jackknife standard error.

    They are (group, class) and (candidate, group, class). A class counts by its precision, by how much the looks matter
    in it, and by how well it agrees with the others.
    """
    excess = (measured - expected).mean(axis=1)
    errors = (measured - expected).std(axis=1) * np.sqrt(_GROUPS - 1) + 1e-9
    sensitivity = np.ptp(expected.mean(axis=1), axis=0) + 1e-12
    weights = trusted = sensitivity / errors**2
    for _ in range(5):
        mean = np.average(excess, axis=1, weights=trusted)
        gaps = abs(excess - mean[:, None]) / errors
        trusted = weights / (1 + np.square(gaps / 3))
    return mean, np.linalg.norm(trusted * errors * gaps.clip(1), axis=1) / trusted.sum(axis=1)


def _statistics(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the steadiness, the coupling and the spread, from ``_pair_sums``.

    The steadiness is the mean cosine of the difference of a pair's phase errors. The coupling is what it gains when
    weighted by the moduli. The errors of the predicted phases lower both, by a factor that their agreement gives.
    """
    cosine, weighted_cosine, product, square, agreement = sums[1:] / sums[0]
    kept = np.sqrt(agreement.clip(0.01))
    return cosine / kept, (weighted_cosine / product - cosine) / kept, np.log(square / product)


def _expected(looks: float, steadiness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coupling and the spread that speckle of that many ``looks`` has at each ``steadiness``."""
    known, gains, spreads = _law(looks)
    return steadiness * np.interp(steadiness, known, gains), np.interp(steadiness, known, spreads)


@cache
def _law(looks: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tabulate the steadiness, the coupling over the steadiness, and the spread, for all coherences but zero."""
    cosine, weighted_cosine = (cosine_moment(looks, power)[1:] for power in (0, _POWER))
    mean, square = (modulus_moment(looks, power)[1:] for power in (_POWER, 2 * _POWER))
    return cosine**2, (weighted_cosine / mean / cosine) ** 2 - 1, np.log(square / mean**2)


def _pair_sums(window: np.ndarray) -> np.ndarray:
    """Return (6, group, class) sums over the pairs of pixels ``_LAG`` apart along either axis.

    With c the cosine of a pair's phase error, and a and b its moduli to the ``_POWER``, they are the sums of 1, c, abc,
    ab, (a² + b²)/2, and the cosine between two independent predictions of the pair's phase difference.
    """
    is_valid = np.isfinite(window) & (window != 0)
    values = np.where(is_valid, window, 1).astype(complex)
    logarithm, phasors = np.log(abs(values)), values / abs(values) * is_valid
    scene = Box(0, 0, *window.shape)
    slopes = fringe_frequency(Block(np.array([phasors.real, phasors.imag], np.float32), scene, scene)).pixels
    squares, counts = _square_sums(phasors, np.exp(-2j * np.pi * slopes)), _square_sums(is_valid.astype(float))
    level = _square_sums(logarithm).sum(axis=0) / counts.sum(axis=0).clip(1)
    is_valid &= (counts.min(axis=0) > _SQUARE / 3) & (logarithm - level < np.log(_TARGET))
    is_pair = np.logical_and(*_pairs(is_valid))
    if not is_pair.any():
        return np.zeros(_SUMS)

    def of_pairs(plane: np.ndarray) -> np.ndarray:
        return np.array([each[is_pair] for each in _pairs(plane)])

    # Opposite squares predict the phase between them, whatever its slope. Its curvature cancels in a pair.
    phases = np.angle(values), *np.angle(squares[:2] + squares[2:])
    turn, first, second = (np.subtract(*of_pairs(phase)) for phase in phases)
    cosine = (np.cos(turn - first) + np.cos(turn - second)) / 2
    a, b = np.exp(_POWER * (of_pairs(logarithm) - of_pairs(level).mean(axis=0)))
    terms = np.ones_like(a), cosine, a * b * cosine, a * b, (a**2 + b**2) / 2, np.cos(first - second)

    noise = np.log(-np.log((abs(squares) / counts.clip(1)).clip(1e-3, 1 - 1e-9)))
    unevenness = of_pairs(noise.max(axis=0)).max(axis=0) - of_pairs(noise.min(axis=0)).min(axis=0)
    # Across an edge of coherence, modulus and phase vary together for another reason.
    is_even = unevenness <= 2 * np.quantile(unevenness, 0.1)
    classes = ((1 - of_pairs(noise.mean(axis=0)).mean(axis=0)) / _CLASS_WIDTH).astype(int).clip(0, _CLASSES - 1)
    rows, columns = np.indices(window.shape) // _CELL
    bins = of_pairs(np.asarray(6 * rows + columns))[0] % _GROUPS * _CLASSES + classes
    return np.reshape([np.bincount(bins, term * is_even, _GROUPS * _CLASSES) for term in terms], _SUMS)


def _square_sums(values: np.ndarray, turns: np.ndarray | None = None) -> np.ndarray:
    """Return the sums of the four squares around each pixel, clockwise from the upper left.

    ``turns`` are the (2, y, x) phasors that remove one pixel's worth of fringes along each axis.
    """
    down, across = np.ones((2, *values.shape)) if turns is None else turns
    (upper_left, lower_left), (upper_right, lower_right) = (
        _side_sums(side.T, down) for side in _side_sums(values.T, across.T)
    )
    return np.array([upper_left, upper_right, lower_right, lower_left])


def _side_sums(values: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of some rows above each pixel, and of as many below it, turned by ``turn`` for each row."""
    above, below = np.zeros_like(values), np.zeros_like(values)
    rotation = turn**_NEAREST
    for rows in range(_NEAREST, _FARTHEST + 1):
        above[rows:] += values[:-rows] * rotation[rows:].conj()
        below[:-rows] += values[rows:] * rotation[:-rows]
        rotation = rotation * turn
    return above, below


def _pairs(plane: np.ndarray) -> list[np.ndarray]:
    """Return a plane's values at the first and at the second pixel of each pair, both as (axis, y, x)."""
    return list(np.broadcast_arrays(plane[:-_LAG, :-_LAG], np.stack([plane[_LAG:, :-_LAG], plane[:-_LAG, _LAG:]])))
