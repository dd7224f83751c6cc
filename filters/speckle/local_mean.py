"""Give an estimate the local mean of the data, so that calibrated backscatter stays calibrated."""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import window_sum
from stillscene.filters.speckle.radiometry import DARKEST

_RADIUS = 16
REACH = 2 * _RADIUS


def with_mean_of(noisy: Block, estimate: Pixels, wanted: Box) -> Pixels:
    """Rescale a (1, y, x) intensity ``estimate`` to the local mean of ``noisy``, and return it over ``wanted``.

    Both inputs cover the same box, which extends ``REACH`` pixels around ``wanted``. Each window's residual is spread
    over its pixels, which preserves the scene's total. The shares are proportional to the squared estimate, because
    filters dim bright scatterers and their dark neighbours should not gain by it.
    """
    planes = np.concatenate([noisy.pixels - estimate, np.square(estimate)])
    np.copyto(planes, 0, where=np.isnan(noisy.pixels))
    sums = window_sum(noisy.with_pixels(planes), _RADIUS)
    rates = sums.with_pixels(
        np.divide(sums.pixels[:1], sums.pixels[1:], np.zeros_like(sums.pixels[:1]), where=sums.pixels[1:] > DARKEST)
    )
    inner = estimate[wanted.within(noisy.box)]
    with np.errstate(over="ignore"):
        return inner * np.clip(
            1 + inner * window_sum(rates, _RADIUS, wanted).pixels / np.float32((REACH + 1) ** 2), 0.25, 4
        )
