"""What the other bands cannot predict of each band. Texture repeats from band to band, and noise does not."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from stillscene.filters.core.errors import InputError
from stillscene.filters.noise.patch_spectra import patch_spectra
from stillscene.filters.noise.quiet_patches import QuietPatches

FEW_BANDS = 16  # more than this are a spectrum
_CLOSE_BANDS = 48  # fewer lie too far apart to predict each other's texture
_PLAIN_RISE = 1.4  # noise grows with the signal if its variance is this much larger in bright pixels than in dark
_MOST_PIXELS = 40_000
_BY_CHANCE = 0.8  # the quietest patches of noise alone can show as little of its variance


def complete_pixels(windows: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the bands that vary and are mostly valid, and the (band, pixel) values where all of those are valid."""
    pixels = np.concatenate([window.reshape(len(window), -1) for window in windows], axis=1)
    valid = abs(pixels) < 1e15
    counts = valid.sum(axis=1)
    bands = np.flatnonzero((counts > counts.max() / 2) & (np.fmax.reduce(pixels, 1) > np.fmin.reduce(pixels, 1)))
    return bands, pixels[bands][:, valid[bands].all(axis=0)].astype(float)


def _weights(covariance: np.ndarray) -> np.ndarray:
    """Return a matrix whose row b holds 1 for band b, and minus its regression coefficients for the others."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    scales = np.outer(deviations, deviations)
    precision = np.linalg.inv(covariance / scales + 1e-9 * np.eye(len(covariance))) / scales
    return precision / np.diag(precision)[:, None]


def residual_weights(windows: Sequence[np.ndarray]) -> np.ndarray:
    """Return as rows the mixes of the bands that leave each one's residual, fitted to the detail that hides noise."""
    steps = [np.diff(window, axis=axis).reshape(len(window), -1) for window in windows for axis in (1, 2)]
    details = np.concatenate(steps, axis=1)
    details = details[:, (abs(details) < 1e15).all(axis=0)].astype(float)
    if details.size:  # edges have colours of their own
        energy = np.square(details / (details.std(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
        details = details[:, energy <= np.quantile(energy, 0.8)]
    return _weights(np.einsum("ik,jk->ij", details, details) + 1e-300 * np.eye(len(details)))


def spectrum_grows(windows: Sequence[np.ndarray]) -> bool:
    """Tell whether there are enough bands for ``spectral_noise``, and the noise of most grows with their signal."""
    if not (found := _enough_to_regress(windows)):
        return False
    _, pixels = found
    return bool(np.median(_curves(pixels, _weights(np.cov(pixels))).rise) > _PLAIN_RISE)


def _enough_to_regress(windows: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the ``complete_pixels``, or None if there are too few bands or pixels for a regression."""
    if len(windows[0]) < _CLOSE_BANDS:
        return None
    bands, pixels = complete_pixels(windows)
    return (bands, pixels) if len(bands) >= _CLOSE_BANDS and pixels.shape[1] >= 3 * len(bands) else None


class _Curves(NamedTuple):
    """How each band's noise grows: its variance over its mean variance is a + b·signal."""

    a: np.ndarray
    b: np.ndarray
    rise: np.ndarray  # the brightest eighth's variance over the darkest's
    dark: np.ndarray  # the curve's value at the lower quartile of the signal


def _curves(pixels: np.ndarray, weights: np.ndarray) -> _Curves:
    """Fit a line to the residuals' variance in each eighth of the (band, pixel) values, from dark to bright."""
    pixels = pixels[:, :: pixels.shape[1] // _MOST_PIXELS + 1]
    residuals = weights @ (pixels - pixels.mean(axis=1, keepdims=True))
    rows = []
    for values, residual in zip(pixels, residuals, strict=True):
        predicted = values - residual
        eighths = np.array_split(predicted.argsort(kind="stable"), 8)
        levels = np.array([predicted[each].mean() for each in eighths])
        parts = (residual[each] for each in eighths)
        variances = np.array([np.var(np.clip(part, *np.quantile(part, [0.005, 0.995]))) for part in parts])
        variances = variances / (variances.mean() + 1e-300) + 1e-6
        from_mean = levels - levels.mean()
        slope = np.sum(from_mean * (variances - 1) / variances**2) / (np.sum((from_mean / variances) ** 2) + 1e-300)
        slope = np.clip(slope, 0, 1 / max(levels.mean() - values.min(), 1e-30))  # no pixel's variance is negative
        rows.append((1 - slope * levels.mean(), slope, *(1 + slope * from_mean[[0, -1, 1]])))
    a, b, darkest, brightest, dark = np.array(rows).T
    return _Curves(a, b, brightest / np.maximum(darkest, 1e-3), np.maximum(dark, 0.05))


def spectral_noise(windows: Sequence[np.ndarray], grows: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each band's a and b by regression on all the others, as in Bioucas-Dias and Nascimento,
    "Hyperspectral Subspace Identification" (2008). Unless the noise ``grows``, b is zero.

    Return None for few bands or few pixels, and where the residuals still hold a picture, as those of dates do.
    """
    if not (found := _enough_to_regress(windows)):
        return None
    bands, pixels = found
    covariance = np.cov(pixels)
    weights = _weights(covariance)
    curves = _curves(pixels, weights)
    if np.median(curves.rise) <= _PLAIN_RISE:
        curves = _Curves(*np.outer([1, 0, 1, 1], np.ones(len(bands))))
    overfit = pixels.shape[1] / (pixels.shape[1] - len(bands))
    whole = np.sum(weights @ covariance * weights, axis=1) * overfit
    steps = np.concatenate([np.diff(window[bands], axis=2).reshape(len(bands), -1) for window in windows], axis=1)
    steps = weights @ steps[:, (abs(steps) < 1e15).all(axis=0)]
    if not steps.size:
        return None
    # Neighbours differ by twice the variance of white noise; a band's own features vary more slowly, or are rare.
    fine = np.minimum(np.mean(steps**2, axis=1), 1.2 * (np.median(abs(steps), axis=1) / 0.6745) ** 2) / 2 * overfit
    if np.median(fine / np.maximum(whole, 1e-300)) < 0.7:
        return None
    residual = np.maximum(np.minimum(whole, 1.05 * fine), 1e-40)
    own = residual**2 / (weights**2 @ residual)  # a residual also holds the noise of the bands that predict it
    own *= _shares_of_noise([window[bands] for window in windows[:9]], weights, pixels.mean(axis=1), residual, curves)
    # A band that was interpolated or repeated is predicted noise and all, and so are its sources.
    spread = np.diag(covariance)
    usual_residual, usual = (spread * median_filter(each / spread, 11, mode="mirror") for each in (residual, own))
    own = np.where(residual < 0.01 * usual_residual, usual, own)
    a, b = np.full(len(windows[0]), np.median(own)), np.zeros(len(windows[0]))
    own = np.maximum(own, 1e-40)
    a[bands], b[bands] = (own * curves.a, own * curves.b) if grows else (own * curves.dark, 0)
    return a, b


def _shares_of_noise(
    windows: Sequence[np.ndarray], weights: np.ndarray, means: np.ndarray, variances: np.ndarray, curves: _Curves
) -> np.ndarray:
    """Return the share of each residual's variance that is noise. Where bands lie far apart, it holds texture too."""
    shares = np.ones(len(weights))
    a, b = curves.a[:, None, None], curves.b[:, None, None]
    residuals = []
    for window in windows:
        residual = np.tensordot(weights, window - means[:, None, None], 1)
        residuals.append(residual / np.sqrt(np.maximum(a + b * (window - residual), 0.02)))
    for band, variance in enumerate(variances):
        with suppress(InputError):  # too few rows to judge by
            quiet = QuietPatches(patch_spectra([each[band] for each in residuals]))
            shares[band] = min(quiet.bound * quiet.believed**2 / variance / _BY_CHANCE, 1)
    return np.maximum(shares, 1e-3)
