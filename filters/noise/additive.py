"""Blind estimates of additive noise for a group of bands: one sigma each, or a variance that grows with the signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.noise import band_regression
from stillscene.filters.noise.band_floor import BandFloor, Noise
from stillscene.filters.noise.noise_curve import floor_along, noise_curve, plainly_grows
from stillscene.filters.noise.patch_spectra import SIDE, PatchSpectra, patch_spectra
from stillscene.filters.noise.photon_counts import photon_gains
from stillscene.filters.noise.repeats import with_repeats, without_repeats
from stillscene.filters.noise.simulation import WHITE, Correlation

_SURE, _POOLED = 0.97, 0.85
DOUBTFUL = 0.58  # under this confidence, what is taken for noise is often still texture


class AdditiveNoise(NamedTuple):
    """Each band's variance is a + b·signal."""

    a: np.ndarray
    b: np.ndarray
    correlation: Correlation
    confidence: np.ndarray  # for each band, from 0 to 1
    is_counted: bool = False  # the bands are counts of photons, so that the noise is known and not estimated


def additive_noise(windows: Sequence[np.ndarray], grows: bool, correlation: Correlation | None = None) -> AdditiveNoise:
    """Measures (band, y, x) windows. ``grows`` says whether b may be above zero.

    A band with nothing to measure takes the others' median.
    """
    if (distinct := _without_repeats(windows)) is not None:
        windows, repeated = distinct
        noise = additive_noise(windows, grows)
        return noise._replace(correlation=correlation or with_repeats(noise.correlation, repeated))
    if of_spectrum := band_regression.spectral_noise(windows, grows):
        return AdditiveNoise(*of_spectrum, correlation or WHITE, np.ones(len(windows[0])))
    if grows and (gains := photon_gains(windows)) is not None:
        return AdditiveNoise(0 * gains, gains, correlation or WHITE, np.ones(len(gains)), is_counted=True)
    spectra = _spectra_by_band(windows)
    usable = list(spectra)
    curves = np.array([noise_curve(each) if grows else (1.0, 0.0) for each in spectra.values()])
    floors = [floor_along(each, curve) for each, curve in zip(spectra.values(), curves, strict=True)]
    found = _with_one_correlation(floors, correlation)
    if len(usable) > 1 and min(noise.confidence for noise in found) < _SURE:
        found = _from_residuals([window[usable] for window in windows], curves, floors, found, correlation)
    confidences = [noise.confidence for noise in found]
    caution = np.clip(np.max(confidences) / DOUBTFUL, 0.3, 1) ** 2
    columns = np.column_stack([curves * [[caution * noise.variance] for noise in found], confidences])
    table = np.tile(np.median(columns, axis=0), (len(windows[0]), 1))
    table[usable] = columns
    if grows:
        table[:, 0] = _down_to_darkest(table[:, 0], table[:, 1], windows)
    return AdditiveNoise(table[:, 0], table[:, 1], found[0].correlation, table[:, 2])


def _down_to_darkest(a: np.ndarray, b: np.ndarray, windows: Sequence[np.ndarray]) -> np.ndarray:
    """At a few photons a fit's zero can lie among the counts, and the pixels under it would stay as dark specks."""
    darkest = np.fmin.reduce([np.fmin.reduce(window, (1, 2), initial=np.inf) for window in windows])
    with np.errstate(invalid="ignore"):
        variance = a + b * darkest
        return np.where((variance < 0) & (variance > -4 * b**2), a - variance, a)


def gaussian_noise(windows: Sequence[np.ndarray]) -> tuple[float, Correlation]:
    """Gives the sigma and the correlation of one band's (y, x) windows."""
    found = additive_noise([window[None] for window in windows] or [np.empty((1, 0, 0))], grows=False)
    return float(found.a[0]) ** 0.5, found.correlation


def noise_grows(windows: Sequence[np.ndarray]) -> bool:
    """Whether the noise plainly grows with the signal in half of the bands, of a few that are tried."""
    if len(windows[0]) > band_regression.FEW_BANDS:
        return band_regression.spectrum_grows(windows)
    if photon_gains(windows) is not None:
        return True
    spectra = _spectra_by_band([window[:: len(window) // 4 + 1] for window in windows])
    return 2 * sum(map(plainly_grows, spectra.values())) >= len(spectra)


def _without_repeats(windows: Sequence[np.ndarray]) -> tuple[list[np.ndarray], Correlation] | None:
    """Undoes an enlargement by nearest neighbours that all bands share."""
    distinct, repeated = without_repeats(windows)
    is_enough = any(min(window.shape[1:]) >= 2 * SIDE for window in distinct)
    return (distinct, repeated) if any(repeated) and is_enough else None


def _spectra_by_band(windows: Sequence[np.ndarray]) -> dict[int, PatchSpectra]:
    spectra = {}
    for band in range(count := len(windows[0])):
        try:
            spectra[band] = patch_spectra([window[band] for window in windows])
        except InputError:
            if band == count - 1 and not spectra:
                raise
    return spectra


def _with_one_correlation(floors: Sequence[BandFloor], correlation: Correlation | None) -> list[Noise]:
    """A product's bands are resampled alike, so their noise is correlated if that of a third of them is."""
    if correlation is None:
        shown = [noise.correlation for floor in floors if (noise := floor.correlated)]
        down, across = np.median(shown, axis=0).tolist() if 3 * len(shown) >= len(floors) else WHITE
        correlation = down, across
    # Each band's doubt is itself uncertain, and one band left noisy spoils the groups of all.
    found = [floor.given(correlation) for floor in floors]
    confidences = [noise.confidence for noise in found]
    trust = _POOLED * float(max(np.median(confidences), np.mean(confidences)))
    return [
        noise if noise.confidence >= trust else floor.given(correlation, trust)
        for floor, noise in zip(floors, found, strict=True)
    ]


def _from_residuals(
    windows: Sequence[np.ndarray],
    curves: np.ndarray,
    floors: Sequence[BandFloor],
    alone: list[Noise],
    correlation: Correlation | None,
) -> list[Noise]:
    """Texture repeats between bands and noise does not, so what the other bands cannot predict shows it better."""
    weights = band_regression.residual_weights(windows)
    a, b = curves.T[..., None, None]
    bounds = np.array([floor.bound for floor in floors])
    residuals = []
    for row in weights:
        planes = []
        for window in windows:
            # Each pixel's residual is divided by the deviation that the bands' curves give it.
            variances = np.maximum(a + b * band_regression.smoothed(window), 0.2) if b.any() else a
            planes.append(
                np.einsum("b,byx->yx", row, window) / np.sqrt(np.einsum("b,byx->yx", row**2 * bounds, variances))
            )
        try:
            residuals.append(BandFloor(patch_spectra(planes)))
        except InputError:  # the bands are never all valid together
            return alone
    found = _with_one_correlation(residuals, correlation)
    if found[0].correlation == WHITE != alone[0].correlation and min(noise.confidence for noise in alone) > 0.8:
        return alone  # noise that the bands share cancels in the residuals
    return [
        own if own.confidence >= _SURE and own.correlation == noise.correlation else _capped(noise, floor)
        for own, noise, floor in zip(alone, found, floors, strict=True)
    ]


def _capped(relative: Noise, floor: BandFloor) -> Noise:
    """A residual's variance is in units of the band's own bound, which white noise cannot exceed."""
    share = min(relative.variance, 1) if relative.correlation == WHITE else relative.variance
    return relative._replace(variance=share * floor.bound)
