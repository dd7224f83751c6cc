"""How the variance of a band's noise grows with its signal."""

import numpy as np

from stillscene.filters.noise.band_floor import BandFloor
from stillscene.filters.noise.likeness import unevenness
from stillscene.filters.noise.patch_spectra import PatchSpectra
from stillscene.filters.noise.spectrum import ORDER

_LEVELS = 12
_PLENTY = 6000  # patches
_FLAT = 1.0, 0.0


def noise_curve(spectra: PatchSpectra) -> tuple[float, float]:
    """Gives a and b such that a + b·signal follows the variance, and is 1 at the median signal."""
    return _curve(spectra, _smoother_half(spectra), *_through_levels(spectra))


def _curve(
    spectra: PatchSpectra, smooth: PatchSpectra, by_levels: tuple[float, float], is_plain: bool
) -> tuple[float, float]:
    flat, of_levels = _unevenness(smooth, _FLAT), _unevenness(smooth, by_levels)
    darkest, typical = np.quantile(spectra.level, [0.01, 0.5])
    if is_plain and len(spectra.level) > _PLENTY:
        return by_levels
    # In a small sample, or a rough one, the curve that makes the quieter patches most alike is the surer guide.
    ratios = (0.85, 0.7, 0.55, 0.4, 0.25, 0.12) if typical > darkest else ()
    curves = [(1 - slope * typical, slope) for ratio in ratios for slope in [(1 - ratio) / (typical - darkest)]]
    least, best = min([(of_levels, by_levels), *((_unevenness(smooth, curve), curve) for curve in curves)])
    return (float(best[0]), float(best[1])) if least < min(0.7 * flat, flat - 0.006) else by_levels


def plainly_grows(spectra: PatchSpectra) -> bool:
    """Texture grows with brightness too, but no curve makes it as even as noise."""
    smooth, (by_levels, is_plain) = _smoother_half(spectra), _through_levels(spectra)
    curve = _curve(spectra, smooth, by_levels, is_plain)
    flat, left = _unevenness(smooth, _FLAT), _unevenness(smooth, curve)
    if left < min(0.04, flat / 2) and (flat - left > 0.006 or is_plain):
        return True
    return left < 0.7 * flat and BandFloor(spectra).believed < 0.6 and floor_along(spectra, curve).believed > 0.8


def floor_along(spectra: PatchSpectra, curve: tuple[float, float]) -> BandFloor:
    """Judges the noise in units of the curve. A slight misfit at its dark end must not pass for uneven texture."""
    whole = BandFloor(even := evened(spectra, *curve))
    if not curve[1] or whole.believed > 0.7:
        return whole
    levels = sorted(map(BandFloor, even.by_level(7)), key=lambda floor: floor.bound)
    is_even = len(levels) > 2 and np.median([floor.believed for floor in levels]) > 0.93
    return levels[(len(levels) - 1) // 2] if is_even else whole


def _smoother_half(spectra: PatchSpectra) -> PatchSpectra:
    """Gives the smoother of the patches at each brightness."""
    texture = spectra.power[:, :4, :4].sum(axis=(1, 2)) + 3 * spectra.around
    levels = np.array_split(spectra.level.argsort(), 4)
    chosen = np.concatenate([part[texture[part].argsort()[: min(len(part) // 2 + 1, 1000)]] for part in levels])
    return spectra.where(chosen)


def _unevenness(smooth: PatchSpectra, curve: tuple[float, float]) -> float:
    """Judges the patches at frequencies that had no part in choosing them."""
    return unevenness(evened(smooth, *curve).power, ORDER >= 9)


def _through_levels(spectra: PatchSpectra) -> tuple[tuple[float, float], bool]:
    """Fits the curve to the quietest patches of each brightness, and says whether its rise is plain.

    Bright ground has stronger texture too, so a level counts only as far as its quietest patches are even.
    """
    levels = spectra.by_level(_LEVELS)
    floors = [BandFloor(level) for level in levels]
    signal = np.array([level.flattest().level.mean() for level in levels])
    believed = np.array([floor.believed for floor in floors])
    variance = np.array([floor.bound for floor in floors]) * np.maximum(believed, 0.5) ** 2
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


def evened(spectra: PatchSpectra, a: float, b: float) -> PatchSpectra:
    """Divides each patch's power by a + b·signal, so that noise of that curve is equally strong in all."""
    if not b:
        return spectra
    expected = np.maximum(a + b * spectra.level, max(a + b * np.quantile(spectra.level, 0.02), 0.05))
    return spectra._replace(power=spectra.power / expected[:, None, None], around=spectra.around / expected)
