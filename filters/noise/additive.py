"""Blind estimates of additive noise: one sigma, or a variance that grows with the signal.

After Ponomarenko et al., "An Automatic Approach to Lossy Compression of AVIRIS Images" (2007): of many small blocks,
those with the least energy at low frequencies are the flattest, and their high frequencies are noise. White noise is
independent between the two, so the choice does not bias the measure.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn

from stillscene.filters.errors import InputError

_SIDE = 8
_ORDER = np.add.outer(np.arange(_SIDE), np.arange(_SIDE))
_LOW, _HIGH = (_ORDER > 0) & (_ORDER < 7), _ORDER >= 9


def gaussian_sigma(windows: Sequence[np.ndarray]) -> float:
    return float(np.sqrt(_flattest_variance(_spectra(windows))))


def variance_curve(windows: Sequence[np.ndarray]) -> tuple[float, float]:
    """``a`` and ``b`` of variance = a + b·signal."""
    spectra = _spectra(windows)
    levels = np.array_split(spectra[spectra[:, 0, 0].argsort()], np.clip(len(spectra) // 1000, 1, 12))
    signal = np.array([level[:, 0, 0].mean() / _SIDE for level in levels])
    variance = np.array([_flattest_variance(level) for level in levels])
    if len(levels) > 2 and np.ptp(signal) > 0:
        b, a = np.polyfit(signal, variance, 1, w=1 / variance)
        if b > 0:
            return float(a), float(b)
    return float(np.median(variance)), 0.0


def _spectra(windows: Sequence[np.ndarray]) -> np.ndarray:
    """The cosine transform of each block that is complete, and neither clipped nor constant in part."""
    views = [sliding_window_view(w, (_SIDE, _SIDE))[::4, ::4] for w in windows if min(w.shape) >= _SIDE]
    blocks = np.concatenate([np.empty((0, _SIDE, _SIDE)), *(view.reshape(-1, _SIDE, _SIDE) for view in views)])
    blocks = blocks[~np.isnan(blocks).any(axis=(1, 2))]
    if not len(blocks):
        raise InputError("the scene has too few valid pixels to estimate its noise: give the noise parameters")
    quarters = np.ptp(blocks.reshape(-1, 2, _SIDE // 2, 2, _SIDE // 2), axis=(2, 4))
    clipped = ((blocks == blocks.min()) | (blocks == blocks.max())).any(axis=(1, 2))
    usable = (quarters > 0).all(axis=(1, 2)) & ~clipped
    return dctn(blocks[usable] if usable.any() else blocks, axes=(1, 2), norm="ortho")


def _flattest_variance(spectra: np.ndarray) -> float:
    flattest = np.square(spectra[:, _LOW]).sum(axis=1).argsort()[: max(len(spectra) // 20, 100)]
    return max(float(np.square(spectra[flattest][:, _HIGH]).mean()), 1e-30)
