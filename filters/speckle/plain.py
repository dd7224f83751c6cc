"""Put back what a filter removed and speckle cannot explain, such as a small pond or a faint boat.

Where an estimate is right, the ratio of the intensity to it is pure speckle. A mean of 3×3 ratios that lies far out in
a tail of that speckle's law is ground, whatever the filter took it for. The estimate there is moved to within one
standard deviation of what was measured. Each pixel is judged by its surroundings, so one pond is kept as well as many.
"""

from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtri

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import window_sum
from stillscene.filters.speckle.map import SpeckleMap

_WIDEST_DIP, _RIM = 3, 2  # radii: of the dips that are judged against their surroundings, and of what is put back
REACH = 2 * _WIDEST_DIP + 1 + _RIM
# The chances that speckle alone passes at a pixel. Texture and a mixture of looks both thicken the bright tail.
_DARK_FALSE_ALARMS, _BRIGHT_FALSE_ALARMS = 5e-6, 1e-8
_LOG_LOOKS, _CORRELATIONS = np.linspace(np.log(0.3), np.log(1e4), 60), np.linspace(0, 0.9, 10)


def restored(intensity: Block, estimate: Block, speckle: SpeckleMap, wanted: Box) -> Pixels:
    """Return the (1, y, x) ``estimate`` in ``wanted``, with what is plain put back. Both extend ``REACH`` around it."""
    tested = wanted.grown(_RIM).clipped(intensity.scene)
    lowest, low, high, highest = _limits_in(speckle)
    ratio = _mean_ratio(intensity, estimate, tested)
    # A filter that has half erased a pond has also halved the evidence for it, so a dip is held against its rim.
    is_dark = _mean_ratio(intensity, _without_dips(estimate, tested.grown(1)), tested).pixels < speckle.over(
        lowest, tested
    )
    is_bright = ratio.pixels > speckle.over(highest, tested)
    result = estimate.part(wanted).copy()
    for is_plain, usual, limited in (is_dark, low, np.minimum), (is_bright, high, np.maximum):
        if is_plain.any():
            is_near = window_sum(ratio.with_pixels(is_plain), _RIM, wanted).pixels > 0
            np.multiply(result, limited(ratio.part(wanted) / speckle.over(usual, wanted), 1), result, where=is_near)
    return result


def _mean_ratio(intensity: Block, estimate: Block, box: Box) -> Block:
    """Average the ratio of intensity to estimate over 3×3 pixels. A missing or negative pixel is no evidence."""
    estimate = estimate.cropped(box.grown(1))
    with np.errstate(all="ignore"):
        ratio = np.minimum(intensity.part(estimate.box) / estimate.pixels, 1e6)
    sums = window_sum(estimate.with_pixels(np.where(ratio > 0, ratio, np.float32(1))), 1, box)
    return sums.with_pixels(sums.pixels / np.float32(9))


def _without_dips(estimate: Block, box: Box) -> Block:
    """Fill each dip of up to 6 pixels to its rim, by a grey-level closing. Edges and wider things stay as they are."""
    box = box.clipped(estimate.scene)
    pixels = estimate.mirrored(box.grown(2 * _WIDEST_DIP))
    for extreme in np.fmax, np.fmin:
        for shift in 1, 2, 3:  # together they span seven pixels
            pixels = extreme(pixels[:, shift:], pixels[:, :-shift])
            pixels = extreme(pixels[..., shift:], pixels[..., :-shift])
    return Block(pixels, box, estimate.scene)


def _limits_in(speckle: SpeckleMap) -> list[np.ndarray | float]:
    """Look up the four limits for each cell, as those of the isotropic speckle whose 3×3 mean varies as much."""
    looks, down, across, *_ = speckle.local
    spread = np.sqrt(_variance_along(np.maximum(down, 0)) * _variance_along(np.maximum(across, 0)))
    rows = np.interp(np.log(looks), _LOG_LOOKS, np.arange(len(_LOG_LOOKS)))
    columns = np.interp(spread, _variance_along(_CORRELATIONS), np.arange(len(_CORRELATIONS)))
    places = np.array(np.broadcast_arrays(rows, columns))
    found = (np.exp(map_coordinates(each, places.reshape(2, -1), order=1, mode="nearest")) for each in _log_limits())
    return [each.reshape(places.shape[1:]).astype(np.float32) if places.ndim > 1 else float(each[0]) for each in found]


def _variance_along(lag_one: np.ndarray) -> np.ndarray:
    return 3 + 4 * lag_one + 2 * lag_one**4


@cache
def _log_limits() -> np.ndarray:
    """Tabulate (limit, looks, correlation): the logs of four quantiles of the 3×3 mean of speckle.

    That mean is a sum of gamma variables, weighted by the eigenvalues of the field's correlation. Its lower tail is far
    thinner than one gamma law's, so the quantiles come from Barndorff-Nielsen's saddlepoint approximation.
    """
    deviates = ndtri(_DARK_FALSE_ALARMS), -1, 1, -ndtri(_BRIGHT_FALSE_ALARMS)
    tilts = np.r_[-np.geomspace(1e12, 1e-3, 200), 1 - np.geomspace(0.999, 1e-3, 200)]
    table = np.empty((len(deviates), len(_LOG_LOOKS), len(_CORRELATIONS)))
    for column, lag_one in enumerate(_CORRELATIONS):
        along = np.linalg.eigvalsh(lag_one ** (np.subtract.outer(range(3), range(3)) ** 2 / 2)) / 3
        weights = np.outer(along, along).reshape(-1, 1)
        shrinking = 1 - weights * (slopes := tilts / weights.max())
        means, spreads = np.sum(weights / shrinking, axis=0), np.sum((weights / shrinking) ** 2, axis=0)
        root = np.sign(slopes) * np.sqrt(2 * (slopes * means + np.log(shrinking).sum(axis=0)))
        for row, looks in enumerate(np.exp(_LOG_LOOKS)):
            normal = root * looks**0.5 + np.log(slopes * spreads**0.5 / root) / (root * looks**0.5)
            table[:, row, column] = np.interp(deviates, normal, np.log(means))
    return table.round(5)  # so that another build of LAPACK gives the same bits
