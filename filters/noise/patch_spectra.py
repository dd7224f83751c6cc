"""The power spectra of the small patches of a sample, in which noise is measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct
from scipy.ndimage import convolve

from stillscene.filters.core.errors import InputError

SIDE = 8
COSINES = dct(np.eye(SIDE), axis=0, norm="ortho")  # a row for each frequency
AXIS_ORDER = np.maximum.outer(np.arange(SIDE), np.arange(SIDE))  # of each (v, u): the higher of the two
_LOW = 4  # frequencies under this show texture
_TOLERANCE = 1.4  # noise alone makes flat patches differ this much
_FEWEST = 150  # patches that count as the flattest
_STRIDE = 4
_AROUND = np.kron([[1, 1, 1], [1, 0, 1], [1, 1, 1]], [[1, 0], [0, 0]])[:-1, :-1]  # the eight patches that touch one


class PatchSpectra(NamedTuple):
    """The spectra of a band's patches, which overlap by half."""

    power: np.ndarray  # (patch, v, u): the squared cosine transform
    level: np.ndarray  # the mean of each patch
    around: np.ndarray  # the mean power in the patches that touch each, counting low frequencies most

    def where(self, chosen: np.ndarray) -> "PatchSpectra":
        return PatchSpectra(self.power[chosen], self.level[chosen], self.around[chosen])

    def by_level(self, most: int) -> list["PatchSpectra"]:
        """Split the patches into at most ``most`` equal groups from dark to bright, each large enough to measure."""
        count = np.clip(len(self.level) // 300, 1, most)
        return [self.where(part) for part in np.array_split(self.level.argsort(), count)]

    def flattest(self, low: int = _LOW) -> "PatchSpectra":
        """Return the quietest patches, judged by their surroundings and their frequencies under ``low`` alone."""
        texture = _power_under(low, self.power) + 3 * self.around
        order = texture.argsort(kind="stable")
        as_good = np.sum(texture <= _TOLERANCE * texture[order[len(order) // 200]])
        return self.where(order[: max(as_good, _FEWEST)])


def patch_spectra(windows: Sequence[np.ndarray], *, relative: bool = False) -> PatchSpectra:
    """Return the spectra of the complete patches in (y, x) windows. ``relative`` divides each patch by its mean.

    Patches that are anywhere clipped or constant are used only if there are no others. If every patch has a hole, the
    holes are closed up. Raise InputError if that leaves none either.
    """
    for prepare in np.asarray, without_holes:
        windows = [each for each in map(prepare, windows) if min(each.shape) >= SIDE and not np.isnan(each).all()]
        extremes = [min(map(np.nanmin, windows), default=np.inf), max(map(np.nanmax, windows), default=-np.inf)]
        for strict in True, False:
            parts = [_window_spectra(window, extremes, relative, strict) for window in windows]
            if any(len(part.level) for part in parts):
                return PatchSpectra(*map(np.concatenate, zip(*parts, strict=True)))
    raise InputError(
        f"the scene is too small or all nodata, with no {SIDE}×{SIDE} valid pixels to estimate its noise from: "
        "give sigma or looks, or check nodata"
    )


def without_holes(window: np.ndarray) -> np.ndarray:
    """Return a (y, x) window with each row's valid pixels closed up, and without the shortest rows."""
    rows = [row[~np.isnan(row)] for row in window]
    if not any(map(len, rows)):
        return window
    width = int(np.quantile([len(row) for row in rows if len(row)], 0.25))
    return np.array([row[:width] for row in rows if len(row) >= width])


def _window_spectra(window: np.ndarray, extremes: list[float], relative: bool, strict: bool) -> PatchSpectra:
    """Return a window's spectra. ``strict`` drops patches with one of the ``extremes`` or a constant quarter."""

    def in_each_patch(flags: np.ndarray) -> np.ndarray:
        return flags[:-1, :-1].astype(int) + flags[1:, :-1] + flags[:-1, 1:] + flags[1:, 1:]

    down, across = (length // _STRIDE for length in window.shape)
    window = window[: down * _STRIDE, : across * _STRIDE].astype(np.float64)
    quarters = window.reshape(down, _STRIDE, across, _STRIDE).transpose(1, 3, 0, 2).reshape(-1, down, across)
    spectra = _cosine_transforms(window)
    level = spectra[..., 0, 0] / SIDE
    usable = level > 0 if relative else ~np.isnan(level)
    if strict:
        usable &= in_each_patch((np.ptp(quarters, axis=0) == 0) | np.isin(quarters, extremes).any(axis=0)) == 0
    if relative:
        spectra /= np.where(usable, level, 1)[..., None, None]
    power = np.square(spectra, out=spectra)
    power[..., 0, 0] = 0
    power += 1e-300  # so that any mean can be divided by
    own = np.where(usable, (2 * _power_under(_LOW, power) + _power_under(SIDE, power)) / 3, 0)
    neighbours = convolve(usable * 1.0, _AROUND, mode="constant")
    # With few neighbours, a low mean is more often luck than flatness.
    around = np.where(neighbours > 0, convolve(own, _AROUND, mode="constant"), own) / np.maximum(neighbours - 0.5, 0.5)
    if usable.all():
        return PatchSpectra(power.reshape(-1, SIDE, SIDE), level.ravel(), around.ravel())
    return PatchSpectra(power, level, around).where(usable)


def _cosine_transforms(window: np.ndarray) -> np.ndarray:
    """Return the (y, x, v, u) cosine transforms of all patches. A row of patches shares those of its columns."""
    with np.errstate(invalid="ignore"):
        columns = COSINES @ sliding_window_view(window, SIDE, axis=0)[::_STRIDE].swapaxes(1, 2)
        return sliding_window_view(columns, SIDE, axis=2)[:, :, ::_STRIDE].swapaxes(1, 2) @ COSINES.T


def _power_under(low: int, power: np.ndarray) -> np.ndarray:
    """Return each patch's total power at the frequencies that are under ``low`` on both axes."""
    return np.einsum("...vu->...", power[..., :low, :low])
