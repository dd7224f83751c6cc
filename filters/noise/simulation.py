"""Correlated noise. Along each axis, the correlation at lag k is taken to be ρ^(k²), as blur and resampling give."""

import math
from typing import TypeAlias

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
