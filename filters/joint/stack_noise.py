"""The speckle of a stack, measured from ratios of dates, in which lasting texture cancels.

Speckle that lasts cancels there too. It is told from texture by what the changing speckle does: texture multiplies
that, while a lasting echo adds to it, so that where the echo is strong the dates differ less.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from stillscene.filters.core.errors import InputError
from stillscene.filters.joint.smoothing import box_mean, mean_of_dates
from stillscene.filters.noise.patch_spectra import patch_spectra
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.spectrum import ORDER, variance_and_correlation
from stillscene.filters.speckle.looks import FEWEST_LOOKS, MOST_LOOKS, cube_root_correlation, cube_root_moments
from stillscene.filters.speckle.map import Speckle, scene_speckle

_MOST_PIXELS = 150_000  # for each measurement
_LAGS = 1, 2, 4, 8, 16
_PLAINLY_ADDED = 1.12  # how much more the dates differ where they are dark, if their speckle lasts
_BY_CHANCE = 1.03  # by which the quietest patches of even speckle are quieter than the others
_NEGLIGIBLE = 0.06  # a persistence that the measurement's own error can give


class StackNoise(NamedTuple):
    """The speckle of a stack."""

    looks: float  # of one date
    correlation: Correlation
    persistence: tuple[float, ...]  # by lag, from 1
    mean_looks: float | None  # of the dates' mean, if speckle lasts through them all


def date_speckle(windows: Sequence[np.ndarray], looks: float | None, floor: float | None) -> Speckle:
    """Estimate the speckle that single dates show, from (date, y, x) windows of intensity."""
    return scene_speckle(_some([date for window in windows for date in window]), looks, floor)


def stack_noise(windows: Sequence[np.ndarray], looks: float | None, own: Speckle | None = None) -> StackNoise:
    """Estimate the speckle from (date, y, x) windows of intensity, from which no floor is subtracted.

    The ``looks`` of one date may be known, and so may their ``own`` speckle, as ``date_speckle`` finds it.
    """
    dates = len(windows[0])
    lags = sorted({min(lag, max(2 * dates // 3, 1)) for lag in _LAGS})
    changing = {lag: found for lag in lags if (found := _changing_looks(_pairs(windows, lag)))}
    own = own or date_speckle(windows, None, 0)
    if not changing:  # no two dates overlap
        return StackNoise(looks or own.looks, own.correlation, (0.0,), None)
    neighbours, distant = _pairs(windows, min(changing)), min(changing.values())
    differ_too_little = distant > 1.05 * (looks or own.looks)
    lasts = differ_too_little and _dark_to_bright_contrast(_pairs(windows, max(changing))) > _PLAINLY_ADDED
    looks = looks or (own.looks if lasts else distant)
    total = looks if lasts else distant  # looks that were stated too low are no sign of persistence
    shares = [1 - _variation(each) / _variation(total) for each in changing.values()]
    persistence = np.interp(np.arange(1, max(changing) + 1), list(changing), np.minimum.accumulate(shares)).clip(0, 0.9)
    persistence = persistence.round(3) if persistence[0] > _NEGLIGIBLE else np.zeros(1)
    means = [mean_of_dates(window)[0][0] for window in windows]
    mean_looks = min(scene_speckle(means, floor=0).looks, dates * looks) if lasts else None
    return StackNoise(looks, _correlation(neighbours, looks), tuple(persistence.tolist()), mean_looks)


def _some(planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return enough of the planes for one measurement, spread over those that are not empty."""
    planes = [plane for plane in planes if not np.isnan(plane).all()]
    return planes[:: (sum(plane.size for plane in planes) // _MOST_PIXELS) | 1]


def _pairs(windows: Sequence[np.ndarray], lag: int) -> list[np.ndarray]:
    """Return the cube roots of some pairs of dates, each over its own local mean."""
    places = [(window, date) for window in windows for date in range(len(window) - lag)]
    places = [(window, date) for window, date in places if (window[date] * window[date + lag] > 0).any()]
    pairs = (
        window[[date, date + lag]] for window, date in places[:: (len(places) * windows[0][0].size // _MOST_PIXELS) | 1]
    )
    roots = (np.cbrt(np.where((pair > 0).all(axis=0), pair, np.float32(np.nan))) for pair in pairs)
    return [each / box_mean(each, 7) for each in roots]


def _changing_looks(pairs: Sequence[np.ndarray]) -> float | None:
    """Estimate the looks of the speckle that changes between two dates, or return None if too few pixels are valid.

    The contrast of two dates is nearly Gaussian, and free of whatever multiplies both. With no texture to avoid, the
    looks are those of the typical patch. On slopes, a geocoded product has fewer than its quietest patches show.
    """
    with suppress(InputError):
        spectra = patch_spectra([(first - second) / (first + second) for first, second in pairs])
        quiet = spectra.flattest().power[:, ORDER >= 6]
        usual = quiet.mean(axis=0) + 1e-30
        excess = np.median((spectra.power[:, ORDER >= 6] / usual).mean(axis=1)) / max(
            np.median((quiet / usual).mean(axis=1)), 1e-30
        )
        variance = variance_and_correlation(spectra)[0] * max(excess / _BY_CHANCE, 1)
        return float(np.exp(np.interp(np.log(variance), *_contrast_variances())))
    return None


@cache
def _contrast_variances() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the log variance of two dates' contrast, rising, against their log looks.

    One date's share of the pair's intensity has a beta law.
    """
    looks = np.geomspace(MOST_LOOKS, FEWEST_LOOKS, 60)
    shares = betaincinv(looks[:, None], looks[:, None], (np.arange(400) + 0.5) / 800)
    first, second = np.cbrt(shares), np.cbrt(1 - shares)
    return np.log(np.mean(np.square((first - second) / (first + second)), axis=1)), np.log(looks)


def _correlation(pairs: Sequence[np.ndarray], looks: float) -> Correlation:
    """Estimate the spatial correlation of the speckle's intensity, from differences of dates."""
    _, found = variance_and_correlation(patch_spectra([first - second for first, second in pairs]))
    steps = np.linspace(0, 0.9, 19)
    down, across = np.interp(found, [cube_root_correlation(looks, step) for step in steps], steps).tolist()
    return WHITE if found == WHITE else (down, across)


def _dark_to_bright_contrast(pairs: Sequence[np.ndarray]) -> float:
    """Return how many times more two dates differ where both are dark for their surroundings than where bright."""
    roots = np.concatenate([(pair / box_mean(pair, 3)).reshape(2, -1) for pair in pairs], axis=1)
    first, second = roots[:, np.isfinite(roots).all(axis=0)]
    dark, _, bright = np.array_split(
        np.square((first - second) / (first + second))[np.argsort(first**3 + second**3)], 3
    )
    return float(dark.mean() / max(bright.mean(), 1e-30))


def _variation(looks: float) -> float:
    """Return the relative variance of the cube root of speckle."""
    mean, variance = cube_root_moments(looks)
    return variance / mean**2
