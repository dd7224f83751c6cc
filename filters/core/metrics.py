"""Quality metrics: statistics of the noise that a filter removed, and SSIM against a clean reference."""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.tally import Tally
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH, fma, splat, sqrt, total, where
from stillscene.filters.simd.memory import load

SSIM_RADIUS = 3
_SUMS = "before", "after", "removed", "squared", "lagged"


def tally_method_noise(noisy: Pixels, result: Pixels, as_ratio: bool, tally: Tally, prefix: str) -> None:
    """Add the sums of one (y, x) band's method noise to ``tally``, under names that start with ``prefix``.

    Method noise (Deledalle et al.) is ``noisy − result`` or, with ``as_ratio``, the amplitude ratio of two intensities.
    """
    sums = np.zeros(len(_SUMS) + 2)
    noisy, result = (np.pad(plane, ((0, 0), (0, WIDTH + 1)), constant_values=np.nan) for plane in (noisy, result))
    _sum_method_noise(noisy, result, as_ratio, sums)
    *totals, pixels, pairs = sums.tolist()
    for name, value in zip(_SUMS, totals, strict=True):
        tally.merge({prefix + name: (value, int(pairs if name == "lagged" else pixels))})


def method_noise(tally: Tally, as_ratio: bool, prefix: str) -> dict[str, float | None]:
    """Return the report's statistics from the sums of ``tally_method_noise``, or {} if no pixel was valid."""
    before, after, mean, square, lagged = (tally.mean(prefix + name) for name in _SUMS)
    if before is None or after is None or mean is None or square is None:
        return {}
    variance = max(square - mean**2, 0)
    offset = 1 if as_ratio else 0  # the kernel subtracted it
    return {
        "mean": mean + offset,
        "mean_square": square + offset * (2 * mean + 1),
        "deviation": math.sqrt(variance),
        "lag_one_correlation": (lagged - mean**2) / variance if variance and lagged is not None else None,
        "mean_before": before,
        "mean_after": after,
    }


@kernel
def _sum_method_noise(noisy: Pixels, result: Pixels, as_ratio: bool, sums: np.ndarray) -> None:
    """Accumulate ``_SUMS``, then the counts of valid pixels and of valid horizontal pairs, in ``sums``.

    One is subtracted from a ratio first, so that its variance is not lost to rounding.
    """
    for y in range(len(noisy)):
        before = after = removed = squared = lagged = count = pairs = splat(0.0)
        for x in range(0, noisy.shape[1] - WIDTH - 1, WIDTH):
            old, new = load(noisy, y, x), load(result, y, x)
            next_old, next_new = load(noisy, y, x + 1), load(result, y, x + 1)
            here = sqrt(old / new) - 1 if as_ratio else old - new
            product = here * (sqrt(next_old / next_new) - 1 if as_ratio else next_old - next_new)
            valid, paired = abs(here) < 1e15, abs(product) < 1e30
            before, after = before + where(valid, old, 0.0), after + where(valid, new, 0.0)
            removed, squared = removed + where(valid, here, 0.0), where(valid, fma(here, here, squared), squared)
            lagged = lagged + where(paired, product, 0.0)
            count, pairs = count + where(valid, 1.0, 0.0), pairs + where(paired, 1.0, 0.0)
        in_row = before, after, removed, squared, lagged, count, pairs
        for k in range(len(in_row)):
            sums[k] += total(in_row[k])


def ssim_map(first: np.ndarray, second: np.ndarray, peak: float) -> np.ndarray:
    """Return the SSIM (Wang et al.) of each 7×7 window of two (y, x) images; NaN where a window is incomplete."""
    side, missing = 2 * SSIM_RADIUS + 1, np.isnan(first) | np.isnan(second)
    x, y = (np.where(missing, 0, image).astype(float) for image in (first, second))
    mean_x, mean_y, xx, yy, xy = (uniform_filter(values, side) for values in (x, y, x * x, y * y, x * y))
    unbiased, c1, c2 = side**2 / (side**2 - 1), (0.01 * peak) ** 2, (0.03 * peak) ** 2
    brightness = (2 * mean_x * mean_y + c1) / (mean_x**2 + mean_y**2 + c1)
    structure = (2 * unbiased * (xy - mean_x * mean_y) + c2) / (unbiased * (xx - mean_x**2 + yy - mean_y**2) + c2)
    incomplete = uniform_filter(missing.astype(float), side, mode="constant", cval=1) > 0.5 / side**2
    return np.where(incomplete, np.nan, brightness * structure)
