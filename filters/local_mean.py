"""Give an estimate the local mean of the data, so that calibrated backscatter stays calibrated."""

import numpy as np

from stillscene.filters.geometry import Block, Box, Pixels
from stillscene.filters.radiometry import DARKEST
from stillscene.filters.windows import window_sum

_RADIUS = 16
REACH = 2 * _RADIUS


def with_mean_of(noisy: Block, estimate: Pixels, wanted: Box) -> Pixels:
    """``estimate`` covers the block, which holds ``REACH`` around ``wanted``.

    Each window has a gain that would make the two sums equal, and a pixel takes the mean gain of its windows. Summed
    over the scene, that gives back the data's total.
    """
    both = np.concatenate([noisy.pixels, estimate])
    np.copyto(both, 0, where=np.isnan(noisy.pixels))
    sums = window_sum(noisy.holding(both), _RADIUS)
    with np.errstate(over="ignore"):
        gains = sums.holding(np.clip(sums.pixels[:1] / np.maximum(sums.pixels[1:], DARKEST), 0.25, 4))
    return estimate[wanted.within(noisy.box)] * window_sum(gains, _RADIUS, wanted).pixels / np.float32((REACH + 1) ** 2)
