"""Tests of a band's pixels for flags, alpha, a wrapped phase, I and Q, or a matrix.

Each takes a band as (y, x) windows with NaN where missing. The tests for speckle are in ``speckle_signs``.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter

Windows: TypeAlias = Sequence[np.ndarray]

_PERIODS = (-math.pi, math.pi), (0, 2 * math.pi), (-180, 180)
_MOST_VALUES = 1 << 17
_MOST_CODES = 1024
_WRAP_JUMP = 0.85
"""The share of the period by which neighbours differ, at least, where a phase wraps."""


def valid_values(windows: Windows) -> np.ndarray:
    """Return the valid pixels as a flat array, thinned to a number that is quick to sort."""
    values = np.concatenate([window[~np.isnan(window)] for window in windows])
    return values[:: len(values) // _MOST_VALUES + 1 | 1]


def _steps(windows: Windows) -> np.ndarray:
    """Return the valid differences between horizontal neighbours, as a flat array."""
    return valid_values([np.diff(window, axis=1) for window in windows])


class Levels(NamedTuple):
    """The statistics of a band's distinct values, which tell flags and classes from measurements."""

    count_: int
    """The number of distinct levels."""
    are_whole: bool
    """Whether all are whole numbers."""
    filled: float
    """The share of the evenly spaced levels between the extremes that occur."""
    repeats: float
    """The share of pixels that equal their neighbour."""
    tails: float
    """The share of pixels at the lowest and the highest level."""

    @classmethod
    def of(cls, windows: Windows) -> "Levels":
        """Measure the levels of a band."""
        levels, counts = np.unique(valid_values(windows).astype(float), return_counts=True)
        tails = float(counts[:1].sum() + counts[-1:].sum()) / max(int(counts.sum()), 1)
        steps = _steps(windows)
        are_whole = bool(np.all((levels == np.round(levels)) & (abs(levels) < 2**62)))
        gaps = np.diff(levels).astype(np.int64) if are_whole else ()
        filled = len(gaps) * np.gcd.reduce(gaps) / np.sum(gaps, dtype=float) if len(gaps) else 1.0
        return cls(len(levels), are_whole, float(filled), float(np.mean(steps == 0)) if steps.size else 0.0, tails)

    @property
    def are_continuous(self) -> bool:
        """Whether the values are too many and too varied to be flags."""
        return self.count_ > 32 and (self.repeats < 0.3 or not self.are_whole)

    def are_codes(self, richest: int | None) -> bool:
        """Tell whether the values are flags or classes: a few whole numbers that lie far apart or in patches.

        Noise is neither. ``richest`` is the most levels that any band of the scene has, or None if this is the only
        one.
        """
        if not self.are_whole or self.count_ < 2 or (richest is not None and richest < 4 * self.count_):
            return False
        if self.count_ > 64:  # bit patterns
            return richest is not None and self.count_ <= _MOST_CODES and self.filled < 0.02 and self.repeats > 0.5
        if richest is not None and self.count_ <= 16 and richest >= 64 * self.count_ and self.tails > 0.03:
            return True
        return (self.filled < 0.1 and self.repeats > 0.2) or (self.count_ <= 24 and self.repeats > 0.8)


def may_be_codes(windows: Windows) -> bool:
    """Tell whether the band could hold flags. A few rows rule out most images, at far less cost than ``Levels``."""
    rows = valid_values([window[:: len(window) // 4 + 1] for window in windows[:4]])
    return bool(np.all(rows == np.round(rows))) and len(np.unique(rows)) <= max(64, len(rows) / 4)


def has_wraps(windows: Windows) -> bool:
    """Tell whether neighbours jump from one end of the band's range to the other, as a phase does in any units."""
    values, steps = valid_values(windows), abs(_steps(windows))
    return bool(values.size) and np.mean(steps > _WRAP_JUMP * np.ptp(values)) > 1e-3


def is_about_zero(windows: Windows) -> bool:
    """Tell whether about as many values are negative as positive. A band with no valid pixel passes."""
    values = valid_values(windows)
    return not values.size or abs(float(np.mean(np.sign(values)))) < 0.6


def is_opacity(windows: Windows) -> bool:
    """Tell whether a band could be alpha: most of it is zero or at its maximum.

    GDAL marks any fourth band of bytes as alpha, even near infrared, so the mark alone is not enough.
    """
    values = valid_values([np.nan_to_num(window) for window in windows])
    return bool(np.mean((values == 0) | (values == values.max())) > 0.7)


def hides_only_fill(opacity: Windows, others: Sequence[Windows]) -> bool:
    """Tell whether an unmarked band is alpha: it is 0 or 255, and the ``others`` are one colour wherever it is 0."""
    hidden = ([window[alpha == 0] for window, alpha in zip(band, opacity, strict=True)] for band in others)
    is_binary = set(np.unique(valid_values(opacity)).tolist()) == {0, 255}
    return is_binary and all(len(np.unique(np.concatenate(each))) == 1 for each in hidden)


def is_wrapped(windows: Windows) -> bool:
    """Tell whether a band is a wrapped phase, in radians or degrees.

    Such a phase fills its period, never leaves it, and jumps from one end to the other.
    """
    if np.any(abs(windows[0][::8]) > 181):
        return False
    values, steps = valid_values(windows), abs(_steps(windows))
    if steps.size < 64 or np.all(values == np.round(values)):
        return False
    for low, high in _PERIODS:
        slack = 0.01 * (high - low)
        is_filled = low - slack / 20 <= values.min() < low + slack and high - slack < values.max() <= high + slack / 20
        has_jumps = is_filled and np.sum(steps > _WRAP_JUMP * (high - low)) >= 3
        if has_jumps and not _dies_away(np.histogram(values, 7, (low, high))[0]):
            return True
    return False


def _dies_away(counts: np.ndarray) -> bool:
    """Tell whether a histogram thins out towards its top, as speckle's does. A wrapped phase's has level ends."""
    return bool(counts[-1] < min(counts[0] / 10, counts[len(counts) // 2] / 2))


def _is_centred(windows: Windows) -> bool:
    """Tell whether the band's local mean is zero everywhere, as that of an I or a Q band is."""
    shares = [np.empty(0)]
    for plane in (np.nan_to_num(window).astype(float) for window in windows if min(window.shape) >= 16):
        power = uniform_filter(np.square(plane), 9) * (plane != 0)
        shares.append(np.square(uniform_filter(plane, 9))[power > 0] / power[power > 0])
    share_in_mean = np.concatenate(shares)
    return share_in_mean.size > 100 and bool(np.median(share_in_mean) < 0.06)


def are_i_and_q(first: Windows, second: Windows) -> bool:
    """Tell whether two bands are the I and Q of complex speckle: centred on zero, equally strong, and uncorrelated."""
    real, imaginary = (np.nan_to_num(np.concatenate([each.ravel() for each in band])) for band in (first, second))
    if not abs(np.mean(np.sign(real))) < 0.1 or not real.any() or not imaginary.any():
        return False
    balance = np.mean(abs(real), dtype=float) / np.mean(abs(imaginary), dtype=float)
    agreement = np.mean(np.sign(real) * np.sign(imaginary))
    return bool(0.9 < balance < 1.1 and abs(agreement) < 0.1 and _is_centred(first) and _is_centred(second))


def off_diagonal_bands(bands: Sequence[Windows]) -> list[int]:
    """Return the indices of the off-diagonal elements if the bands are a covariance matrix, or else an empty list.

    Each of those is signed, and bounded by the geometric mean of two positive bands.
    """
    if len(bands) not in (4, 9, 16):
        return []
    planes = np.array([band[0].ravel() for band in bands], float)
    planes = planes[:, np.isfinite(planes).all(axis=0) & planes.any(axis=0)]
    diagonal = [index for index, plane in enumerate(planes) if plane.size > 100 and plane.min() >= 0]
    if len(diagonal) ** 2 != len(bands):
        return []

    def is_bounded(band: int) -> bool:
        bounds = (planes[first] * planes[second] for first, second in combinations(diagonal, 2))
        power = np.square(planes[band])
        return any(np.mean(power <= 1.001 * bound) > 0.999 and np.mean(power > bound / 100) > 0.1 for bound in bounds)

    signed = [index for index in range(len(bands)) if index not in diagonal]
    return signed if all(map(is_bounded, signed)) else []


def coherence(pairs: Sequence[np.ndarray]) -> float:
    """Return the median coherence of complex (2, y, x) windows over 5×5 pixels. Unrelated images show about 0.2."""
    found = []
    for first, second in map(np.nan_to_num, pairs):
        cross = abs(uniform_filter(first * second.conj(), 5))
        power = uniform_filter(abs(first) ** 2.0, 5) * uniform_filter(abs(second) ** 2.0, 5).astype(float)
        found.append(cross[power > 0] / np.sqrt(power[power > 0]))
    values = np.concatenate(found)
    return float(np.median(values)) if values.size else 0.0


def shared_detail(first: Windows, second: Windows) -> float:
    """Return the correlation of two bands' finest detail. Texture repeats from band to band, and speckle does not."""
    agreement = _step_signs(first) * _step_signs(second)
    agreement = agreement[agreement != 0]
    return math.sin(math.pi / 2 * float(agreement.mean())) if agreement.size else 0.0  # Sheppard's formula


def _step_signs(windows: Windows) -> np.ndarray:
    return np.concatenate([np.sign(np.nan_to_num(np.diff(window, axis=1))).ravel() for window in windows[:4]])
