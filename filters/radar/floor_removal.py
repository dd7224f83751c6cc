"""Subtract the noise floor from filtered intensity, leaving no pixel negative and the local mean as it is."""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import window_sum
from stillscene.filters.radar.radiometry import DARKEST

_RADIUS = 8
REACH = 2 * _RADIUS
_LEAST = 1e-3  # of the floor: far under anything that can be measured, but finite in decibels


def without_floor(estimate: Block, floor: float, wanted: Box) -> Pixels:
    """Gives one band's ``estimate`` minus ``floor`` over ``wanted``, from a block that extends ``REACH`` around it.

    Clipping alone would brighten calm water. So what it adds in each window is taken back from that window's other
    dark pixels. Those far above the floor, such as the shore, give next to nothing.
    """
    signal, least = estimate.pixels / np.float32(floor) - 1, np.float32(_LEAST)
    clipped = np.clip(signal, least, 1e15)
    shares = clipped / np.square(1 + clipped)
    sums = window_sum(
        estimate.with_pixels(np.nan_to_num(np.concatenate([np.fmax(least - signal, 0), shares]))), _RADIUS
    )
    rates = sums.with_pixels(np.minimum(sums.pixels[:1] / np.maximum(sums.pixels[1:], DARKEST), 2))
    taken = shares[wanted.within(estimate.box)] * window_sum(rates, _RADIUS, wanted).pixels / (REACH + 1) ** 2
    return np.maximum(estimate.part(wanted) - np.float32(floor) * (1 + taken), np.float32(floor) * least)
