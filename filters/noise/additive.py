"""Blind estimates of additive noise for a group of bands: one sigma each, or a variance that grows with the signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from stillscene.filters.core.errors import InputError
from stillscene.filters.noise import band_regression
from stillscene.filters.noise.noise_curve import noise_curve, plainly_grows, quiet_patches_along
from stillscene.filters.noise.patch_spectra import SIDE, PatchSpectra, patch_spectra
from stillscene.filters.noise.photon_counts import photon_gains
from stillscene.filters.noise.quiet_patches import BandNoise, QuietPatches
from stillscene.filters.noise.repeats import with_repeats, without_repeats
from stillscene.filters.noise.simulation import WHITE, Correlation

_SURE = 0.97  # with this confidence, a band needs no evidence from the others
_POOLED = 0.85  # each band is believed at least this share as far as the typical band
DOUBTFUL = 0.58  # under this confidence, what is taken for noise is often still texture


class AdditiveNoise(NamedTuple):
    """An estimate of the noise of a group of bands. Each band's variance is a + b·signal."""

    a: np.ndarray
    b: np.ndarray
    correlation: Correlation
    confidence: np.ndarray  # for each band, from 0 to 1
    is_counted: bool = False  # the bands are counts of photons, so that the noise is known and not estimated


def additive_noise(windows: Sequence[np.ndarray], grows: bool, correlation: Correlation | None = None) -> AdditiveNoise:
    """Estimate the noise of (band, y, x) windows, and its correlation unless that is given.

    ``grows`` says whether b may be above zero.
    """
    distinct, repeated = without_repeats(windows)  # undoes an enlargement by nearest neighbours
    if any(repeated) and any(min(window.shape[1:]) >= 2 * SIDE for window in distinct):
        noise = additive_noise(distinct, grows)
        return noise._replace(correlation=correlation or with_repeats(noise.correlation, repeated))
    if of_spectrum := band_regression.spectral_noise(windows, grows):
        return AdditiveNoise(*of_spectrum, correlation or WHITE, np.ones(len(windows[0])))
    if grows and (gains := photon_gains(windows)) is not None:
        return AdditiveNoise(0 * gains, gains, correlation or WHITE, np.ones(len(gains)), is_counted=True)
    return _from_quiet_patches(windows, grows, correlation)


def _from_quiet_patches(windows: Sequence[np.ndarray], grows: bool, correlation: Correlation | None) -> AdditiveNoise:
    """Estimate each band's noise from its quietest patches. A band with nothing to measure takes the others' median."""
    spectra = _spectra_by_band(windows)
    usable = list(spectra)
    curves = np.array([noise_curve(each) if grows else (1.0, 0.0) for each in spectra.values()])
    bands = list(map(quiet_patches_along, spectra.values(), curves))
    found = _with_one_correlation(bands, correlation)
    if len(usable) > 1 and min(noise.confidence for noise in found) < _SURE:
        found = _from_residuals([window[usable] for window in windows], curves, bands, found, correlation)
    confidences = [noise.confidence for noise in found]
    caution = np.clip(np.max(confidences) / DOUBTFUL, 0.3, 1) ** 2
    columns = np.column_stack([curves * [[caution * noise.variance] for noise in found], confidences])
    table = np.tile(np.median(columns, axis=0), (len(windows[0]), 1))
    table[usable] = columns
    a, b, confidence = table.T
    return AdditiveNoise(_down_to_darkest(a, b, windows) if grows else a, b, found[0].correlation, confidence)


def _down_to_darkest(a: np.ndarray, b: np.ndarray, windows: Sequence[np.ndarray]) -> np.ndarray:
    """Return ``a``, raised where the darkest pixel would have a slightly negative variance.

    At a few photons a fit's zero can lie among the counts, and the pixels under it would stay as dark specks.
    """
    darkest = np.fmin.reduce([np.fmin.reduce(window, (1, 2), initial=np.inf) for window in windows])
    with np.errstate(invalid="ignore"):
        variance = a + b * darkest
        return np.where((variance < 0) & (variance > -4 * b**2), a - variance, a)


def gaussian_noise(windows: Sequence[np.ndarray]) -> tuple[float, Correlation]:
    """Return the sigma and the correlation of one band's (y, x) windows."""
    found = additive_noise([window[None] for window in windows] or [np.empty((1, 0, 0))], grows=False)
    return float(found.a[0]) ** 0.5, found.correlation


def noise_grows(windows: Sequence[np.ndarray]) -> bool:
    """Tell whether the noise plainly grows with the signal in at least half of a few bands that are tried."""
    if len(windows[0]) > band_regression.FEW_BANDS:
        return band_regression.spectrum_grows(windows)
    if photon_gains(windows) is not None:
        return True
    spectra = _spectra_by_band([window[:: len(window) // 4 + 1] for window in windows])
    return 2 * sum(map(plainly_grows, spectra.values())) >= len(spectra)


def _spectra_by_band(windows: Sequence[np.ndarray]) -> dict[int, PatchSpectra]:
    """Return the spectra of each band that has any, by its index. Raise InputError if none has."""
    spectra, count = {}, len(windows[0])
    for band in range(count):
        try:
            spectra[band] = patch_spectra([window[band] for window in windows])
        except InputError:
            if band == count - 1 and not spectra:
                raise
    return spectra


def _with_one_correlation(bands: Sequence[QuietPatches], correlation: Correlation | None) -> list[BandNoise]:
    """Return each band's noise, all with the given correlation or else with one that is estimated.

    A product's bands are resampled alike, so their noise is correlated if that of a third of them is.
    """
    if correlation is None:
        shown = [band.correlated.correlation for band in bands if band.correlated]
        down, across = np.median(shown, axis=0).tolist() if 3 * len(shown) >= len(bands) else WHITE
        correlation = down, across
    # Each band's doubt is itself uncertain, and one band left noisy spoils the groups of all.
    found = [band.given(correlation) for band in bands]
    confidences = [noise.confidence for noise in found]
    trust = _POOLED * float(max(np.median(confidences), np.mean(confidences)))
    return [
        noise if noise.confidence >= trust else band.given(correlation, trust)
        for band, noise in zip(bands, found, strict=True)
    ]


def _from_residuals(
    windows: Sequence[np.ndarray],
    curves: np.ndarray,
    bands: Sequence[QuietPatches],
    alone: list[BandNoise],
    correlation: Correlation | None,
) -> list[BandNoise]:
    """Improve the noise that each band showed ``alone``, from what the other bands cannot predict of it.

    Texture repeats between bands and noise does not, so that residual shows the noise better.
    """
    weights = band_regression.residual_weights(windows)
    a, b = curves.T[..., None, None]
    bounds = np.array([band.bound for band in bands])
    # Each pixel's residual is divided by the deviation that the bands' curves give it.
    signals = (uniform_filter(np.nan_to_num(window), (0, 5, 5)) for window in windows)
    variances = [np.maximum(a + b * signal, 0.2) for signal in signals] if b.any() else [a] * len(windows)
    residuals = []
    for row in weights:
        deviations = (np.sqrt(np.einsum("b,byx->yx", row**2 * bounds, each)) for each in variances)
        planes = [np.einsum("b,byx->yx", row, window) / each for window, each in zip(windows, deviations, strict=True)]
        try:
            residuals.append(QuietPatches(patch_spectra(planes)))
        except InputError:  # the bands are never all valid together
            return alone
    found = _with_one_correlation(residuals, correlation)
    if found[0].correlation == WHITE != alone[0].correlation and min(noise.confidence for noise in alone) > 0.8:
        return alone  # noise that the bands share cancels in the residuals
    return [
        own if own.confidence >= _SURE and own.correlation == noise.correlation else _capped(noise, band)
        for own, noise, band in zip(alone, found, bands, strict=True)
    ]


def _capped(relative: BandNoise, band: QuietPatches) -> BandNoise:
    """Return a residual's noise in the band's units. It was relative to the bound, which white noise cannot exceed."""
    share = min(relative.variance, 1) if relative.correlation == WHITE else relative.variance
    return relative._replace(variance=share * band.bound)
