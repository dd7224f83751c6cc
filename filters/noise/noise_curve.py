"""How the variance of a band's noise grows with its signal."""

from typing import TypeAlias

import numpy as np

from stillscene.filters.noise.likeness import unevenness
from stillscene.filters.noise.patch_spectra import PatchSpectra
from stillscene.filters.noise.quiet_patches import QuietPatches
from stillscene.filters.noise.spectrum import ORDER

Curve: TypeAlias = tuple[float, float]  # a and b of the variance a + b·signal
_LEVELS = 12
_PLENTY = 6000  # patches
_FLAT: Curve = 1.0, 0.0


def noise_curve(spectra: PatchSpectra) -> Curve:
    """Return a and b such that a + b·signal follows the variance, and is 1 at the median signal."""
    return _best_curve(spectra, _smoother_half(spectra), *_through_levels(spectra))


def _best_curve(spectra: PatchSpectra, smooth: PatchSpectra, by_levels: Curve, is_plain: bool) -> Curve:
    """Return the curve ``by_levels``, unless another makes the ``smooth`` patches clearly more even."""
    if is_plain and len(spectra.level) > _PLENTY:
        return by_levels
    # In a small sample, or a rough one, the curve that makes the quieter patches most alike is the surer guide.
    darkest, typical = np.quantile(spectra.level, [0.01, 0.5])
    ratios = (0.85, 0.7, 0.55, 0.4, 0.25, 0.12) if typical > darkest else ()  # of their variances
    slopes = [(1 - ratio) / (typical - darkest) for ratio in ratios]
    curves = [by_levels, *((1 - slope * typical, slope) for slope in slopes)]
    least, best = min((_unevenness_along(smooth, curve), curve) for curve in curves)
    flat = _unevenness_along(smooth, _FLAT)
    return (float(best[0]), float(best[1])) if least < min(0.7 * flat, flat - 0.006) else by_levels


def plainly_grows(spectra: PatchSpectra) -> bool:
    """Tell whether the noise plainly grows with the signal.

    Texture grows with brightness too, but no curve makes it as even as noise.
    """
    smooth, (by_levels, is_plain) = _smoother_half(spectra), _through_levels(spectra)
    curve = _best_curve(spectra, smooth, by_levels, is_plain)
    flat, left = _unevenness_along(smooth, _FLAT), _unevenness_along(smooth, curve)
    if left < min(0.04, flat / 2) and (flat - left > 0.006 or is_plain):
        return True
    is_evener = left < 0.7 * flat
    return is_evener and QuietPatches(spectra).believed < 0.6 and quiet_patches_along(spectra, curve).believed > 0.8


def quiet_patches_along(spectra: PatchSpectra, curve: Curve) -> QuietPatches:
    """Return the quiet patches with their power in units of the curve.

    A slight misfit at the curve's dark end must not pass for uneven texture. So if each level of brightness is even by
    itself, the median level stands for the band.
    """
    even = _evened(spectra, *curve)
    whole = QuietPatches(even)
    if not curve[1] or whole.believed > 0.7:
        return whole
    levels = sorted(map(QuietPatches, even.by_level(7)), key=lambda level: level.bound)
    is_even = len(levels) > 2 and np.median([level.believed for level in levels]) > 0.93
    return levels[(len(levels) - 1) // 2] if is_even else whole


def _smoother_half(spectra: PatchSpectra) -> PatchSpectra:
    """Return the smoother half of the patches at each brightness."""
    texture = spectra.power[:, :4, :4].sum(axis=(1, 2)) + 3 * spectra.around
    levels = np.array_split(spectra.level.argsort(), 4)
    chosen = np.concatenate([part[texture[part].argsort()[: min(len(part) // 2 + 1, 1000)]] for part in levels])
    return spectra.where(chosen)


def _unevenness_along(smooth: PatchSpectra, curve: Curve) -> float:
    """Return the unevenness that a curve leaves, at frequencies that had no part in choosing the patches."""
    return unevenness(_evened(smooth, *curve).power, ORDER >= 9)


def _through_levels(spectra: PatchSpectra) -> tuple[Curve, bool]:
    """Fit a curve to the quietest patches of each brightness. Return it, and whether its rise is plain.

    Bright ground has stronger texture too, so a level counts only as far as its quietest patches are even.
    """
    levels = spectra.by_level(_LEVELS)
    quiet = [QuietPatches(level) for level in levels]
    signal = np.array([level.flattest().level.mean() for level in levels])
    believed = np.array([each.believed for each in quiet])
    variance = np.array([each.bound for each in quiet]) * np.maximum(believed, 0.5) ** 2
    if len(levels) < 3 or np.ptp(signal) <= 0 or variance.min() < 1e-35:
        return _FLAT, False
    weights = believed**4 / variance
    for _ in range(4):  # texture only ever adds, so the line is drawn towards the lowest levels
        b, a = np.polyfit(signal - signal[0], variance, 1, w=weights / weights.max() + 1e-6)
        weights = believed**4 / variance * np.where(variance > 1.2 * (a + b * (signal - signal[0])), 0.3, 1)
    if b <= 0:
        return _FLAT, False
    a = max(a, variance.min() / 2)  # a line through curved data can reach zero too early
    typical = a + b * max(np.median(spectra.level) - signal[0], 0)
    is_plain = b * np.ptp(signal) > 0.35 * a and believed[len(levels) // 2 :].max() > 0.9
    return (float((a - b * signal[0]) / typical), float(b / typical)), bool(is_plain)


def _evened(spectra: PatchSpectra, a: float, b: float) -> PatchSpectra:
    """Divide each patch's power by a + b·signal, so that noise of that curve is equally strong in all."""
    if not b:
        return spectra
    expected = np.maximum(a + b * spectra.level, max(a + b * np.quantile(spectra.level, 0.02), 0.05))
    return spectra._replace(power=spectra.power / expected[:, None, None], around=spectra.around / expected)
