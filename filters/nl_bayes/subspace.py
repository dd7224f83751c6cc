"""A spectrum of many bands as a few components, which are filtered in their place.

A scene's spectra are mixes of a few materials, so nearly all that lies outside a few principal axes is noise. A pixel
with more outside them than noise can explain holds a rare spectrum, and keeps it.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.nl_bayes import passes
from stillscene.filters.nl_bayes.bands import LARGEST_VALUE, mix_bands
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.noise.band_regression import complete_pixels
from stillscene.filters.noise.simulation import Correlation

_MOST_COMPONENTS = 48
AT_ONCE = 8  # components that share their groups of patches
_MOST_MISSING = 0.3  # of a pixel's bands; with more it is left as it is
_RARE = 5  # deviations, of the noise or of its energy


def principal_subspace(windows: Sequence[Pixels]) -> tuple[Pixels, Pixels] | None:
    """Return the mean spectrum and the (component, band) axes of windows with unit noise, or None for too few pixels.

    The axes are those along which the spectra vary more than noise would.
    """
    bands, pixels = complete_pixels(windows)
    if len(bands) < 2 or pixels.shape[1] < 2 * len(bands):
        return None
    variances, vectors = np.linalg.eigh(np.cov(pixels))
    largest_of_noise = (1 + (len(bands) / pixels.shape[1]) ** 0.5) ** 2  # by Marchenko and Pastur's law
    count = int(np.clip(np.sum(variances > 1.05 * largest_of_noise), 1, _MOST_COMPONENTS))
    centre, axes = np.zeros(len(windows[0]), np.float32), np.zeros((count, len(windows[0])), np.float32)
    centre[bands], axes[:, bands] = pixels.mean(axis=1), vectors.T[::-1][:count].round(6)
    return centre, axes


def components_of(centred: Pixels, axes: Pixels) -> Pixels:
    """Return the (component, y, x) projection of (band, y, x) pixels on the ``axes``, and overwrite those pixels.

    They have unit noise, and the mean spectrum was subtracted. A pixel that lacks too many bands becomes NaN.
    """
    used = axes.any(axis=0)
    missing = np.isnan(centred)
    np.copyto(np.clip(centred, -LARGEST_VALUE, LARGEST_VALUE, out=centred), 0, where=missing)
    components = mix_bands(axes, centred)
    counts = missing[used].sum(axis=0)
    too_few = counts > _MOST_MISSING * used.sum()
    partial = (counts > 0) & ~too_few
    if partial.any():
        known, gaps, found = centred[:, partial], missing[:, partial], components[:, partial]
        for _ in range(8):  # the missing bands take the values that the others imply
            found = mix_bands(axes, np.where(gaps, mix_bands(axes.T, found), known))
        components[:, partial] = found
    components[:, too_few] = np.nan
    return components


def find_noise(
    components: Block, centred: Pixels, wanted: Box, axes: Pixels, steps: Sequence[Step], correlation: Correlation
) -> Pixels:
    """Overwrite the ``centred`` (band, y, x) pixels of ``wanted`` with their noise, and return that."""
    inside = components.part(wanted)
    in_components = np.empty(inside.shape, np.float32)
    for start in range(0, len(axes), AT_ONCE):
        some = components.with_pixels(components.pixels[start : start + AT_ONCE])
        unmixed = np.eye(len(some.pixels), dtype=np.float32)
        in_components[start : start + AT_ONCE] = passes.find_noise(some, wanted, steps, correlation, unmixed)
    used = axes.any(axis=0)
    energy, freedom = np.zeros((2, *wanted.shape), np.float32)
    for band in np.flatnonzero(used):
        centred[band] -= mix_bands(axes.T[band : band + 1], inside)[0]
        energy += np.square(np.clip(np.nan_to_num(centred[band]), -LARGEST_VALUE, LARGEST_VALUE))
        freedom += ~np.isnan(centred[band])
    freedom = np.maximum(freedom - len(axes), 1)
    # The share that is noise is one up to a rare spectrum's energy, and then falls to the Wiener filter's.
    excess = np.maximum(energy - freedom - _RARE * np.sqrt(2 * freedom), 0)
    noise_share = np.maximum(1 - 3 * excess / np.maximum(energy, 1), freedom / np.maximum(energy, freedom))
    centred[~used] = 0
    for band, share in zip(np.flatnonzero(used), _narrow_shares(centred, np.flatnonzero(used)), strict=True):
        noise = centred[band] * np.minimum(noise_share, share) + mix_bands(axes.T[band : band + 1], in_components)[0]
        centred[band] = np.nan_to_num(noise)
    return centred


def _narrow_shares(outside: Pixels, bands: np.ndarray) -> Iterator[Pixels]:
    """Yield for each band the share of what lies ``outside`` the subspace that is noise, and no absorption line.

    A band is judged with its two neighbours. The next one is read before a share is yielded, so the caller may
    overwrite the bands in turn.
    """
    zero = np.zeros(outside.shape[1:], np.float32)
    bounded = (np.clip(np.nan_to_num(outside[band]), -LARGEST_VALUE, LARGEST_VALUE) for band in bands)
    planes = chain([zero], bounded, [zero])
    before, own = next(planes), next(planes)
    for after in planes:
        deviations = np.maximum(abs(own), abs(before + own + after) * np.float32(3**-0.5))
        yield np.clip(_RARE + 1.5 - deviations, 0, 1.5) * np.float32(1 / 1.5)
        before, own = own, after
