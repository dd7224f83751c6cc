"""Correlated noise. Along each axis, the correlation at lag k is taken to be ρ^(k²), as blur and resampling give."""

import math
from typing import Any, TypeAlias

import numpy as np
from scipy.special import gammainc, gammaincinv

Correlation: TypeAlias = tuple[float, float]  # at lag 1: down, across
WHITE: Correlation = (0.0, 0.0)


def autocorrelation(lag_one: float, lags: np.ndarray) -> np.ndarray:
    """Return the correlation at each of the ``lags`` along an axis, from that at lag one."""
    return np.float64(lag_one) ** (lags * lags)


def correlation_area(correlation: Correlation) -> float:
    """Return how many neighbouring pixels it takes to average out noise as one independent pixel would."""
    return max(math.prod(float(autocorrelation(lag_one, np.arange(-9, 10)).sum()) for lag_one in correlation), 1.0)


def gaussian_field(shape: tuple[int, ...], correlation: Correlation, random: np.random.Generator) -> np.ndarray:
    """Return Gaussian noise of unit variance, correlated along its last two axes, around whose ends it wraps."""
    field = random.standard_normal(shape)
    for axis, lag_one in zip((-2, -1), correlation, strict=True):
        if lag_one:
            length, lags = shape[axis], np.arange(shape[axis])
            gain = np.sqrt(np.fft.rfft(autocorrelation(lag_one, np.minimum(lags, length - lags))).real.clip(0))
            field = np.fft.irfft(np.fft.rfft(field.swapaxes(axis, -1)) * gain, length).swapaxes(axis, -1)
    return field


def speckle_field(
    shape: tuple[int, ...], looks: float, correlation: Correlation, random: np.random.Generator
) -> np.ndarray:
    """Return speckle in intensity, with a mean of one, for any positive equivalent number of looks."""
    if correlation == WHITE:
        return random.gamma(looks, 1 / looks, shape)
    # Intensity correlates as the square of the field does. Whole looks are summed, then bent to the gamma law asked.
    whole, (down, across) = min(max(round(looks), 1), 8), np.sqrt(np.maximum(correlation, 0))
    power = np.square(gaussian_field((2 * whole, *shape), (down, across), random)).sum(axis=0) / 2
    return (power if whole == looks else gammaincinv(looks, gammainc(whole, power))) / looks


def obliquity_of(down: np.ndarray, across: np.ndarray, falling: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """Return the obliquity that gives these correlations at the lags (1, 0), (0, 1), (1, 1) and (1, −1)."""
    steepness = np.sqrt(np.log(np.clip(down, 0.05, 0.98)) * np.log(np.clip(across, 0.05, 0.98)))
    ratio = (np.maximum(falling, 0) + 0.03) / (np.maximum(rising, 0) + 0.03)
    return np.clip(np.log(ratio) / (4 * steepness), -0.9, 0.9)


def correlation_at(down: np.ndarray, across: np.ndarray, correlation: Correlation, obliquity: float = 0) -> np.ndarray:
    """Return the correlation at these lags. A positive obliquity, up to 1, leans it towards the falling diagonal."""
    if not obliquity or min(correlation) <= 0:
        return autocorrelation(correlation[0], down) * autocorrelation(correlation[1], across)
    a, b = -np.log(correlation)
    return np.exp(2 * obliquity * math.sqrt(a * b) * down * across - a * down * down - b * across * across)


def area_of(down: Any, across: Any, obliquity: Any) -> Any:
    """Return about the ``correlation_area`` of each cell of a map, whose correlation may be oblique."""
    along = [1 + 2 * (each + each**4 + each**9 + each**16 + each**25) for each in (down, across)]
    return along[0] * along[1] / np.sqrt(1 - obliquity * obliquity)
