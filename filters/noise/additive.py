"""Blind estimates of additive noise: one sigma, or a variance that grows with the signal."""

from collections.abc import Sequence

import numpy as np

from stillscene.filters.noise.patch_spectra import PatchSpectra, patch_spectra
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.spectrum import has_noise_floor, variance_and_correlation, white_variance


def gaussian_noise(windows: Sequence[np.ndarray]) -> tuple[float, Correlation]:
    variance, correlation = cautious_noise(patch_spectra(windows))
    return variance**0.5, correlation


def poisson_gaussian_noise(windows: Sequence[np.ndarray]) -> tuple[float, float, Correlation]:
    """``a`` and ``b`` of variance = a + b·signal, and the correlation."""
    blocks = patch_spectra(windows)
    levels = blocks.by_level(12)
    signal = np.array([level.flattest().level.mean() for level in levels])
    highest = np.array([white_variance(level) for level in levels])
    a, b = float(np.median(highest)), 0.0
    if len(levels) > 2 and np.ptp(signal) > 0:
        slope, intercept = np.polyfit(signal, highest, 1, w=1 / highest)
        a, b = (float(intercept), float(slope)) if slope > 0 else (a, b)
    if a + b * (darkest := signal.min()) < highest.min() / 2:  # a line through curved data can reach zero too early
        a = float(highest.min() / 2 - b * darkest)
    # The curve holds at the highest frequencies; the spectrum says what share of the noise is there.
    expected = np.maximum(a + b * blocks.level, highest.min())
    even = blocks._replace(power=blocks.power / expected[:, None, None], around=blocks.around / expected)
    variance, correlation = cautious_noise(even)
    scale = variance / white_variance(even)
    return a * scale, b * scale, correlation


def cautious_noise(blocks: PatchSpectra) -> tuple[float, Correlation]:
    """In doubt, the highest frequencies alone: leaving some noise does less harm than taking texture for it."""
    return variance_and_correlation(blocks) if has_noise_floor(blocks) else (white_variance(blocks), WHITE)
