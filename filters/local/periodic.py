"""The periodic part of a scene, such as a street grid: the peaks of its spectrum, in tiles anchored to the scene."""

import numpy as np
from scipy.fft import fft2, fftfreq, ifft2
from scipy.ndimage import maximum_filter, uniform_filter

from stillscene.filters.core.geometry import Block, Box, Pixels

_SIDE = 64
REACH = _SIDE - 1
_PEAK = 22  # times the geometric mean of the power nearby; noise alone reaches it once in 200,000
_TAPER = np.outer(*[np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE)] * 2)  # its squares, half overlapped, sum to one
_FREQUENCY = np.hypot.outer(fftfreq(_SIDE), fftfreq(_SIDE))


def periodic_part(band: Block, wanted: Box, longest_period: int) -> Pixels:
    """Return the (1, y, x) pattern in ``wanted`` whose periods are at most ``longest_period`` pixels."""
    stride = _SIDE // 2
    first = [edge // stride * stride - stride for edge in wanted[:2]]
    frame = Box(*first, *((edge - 1) // stride * stride + _SIDE for edge in wanted[2:]))
    known, pixels, pattern = band.cropped(frame), np.full(frame.shape, np.nan), np.zeros(frame.shape)
    pixels[known.box.within(frame)] = known.pixels[0]
    for top, left, *_ in Box(0, 0, frame.shape[0] - stride, frame.shape[1] - stride).tiles(stride):
        tile = np.s_[top : top + _SIDE, left : left + _SIDE]
        if (valid := ~np.isnan(pixels[tile])).any():
            spectrum = fft2(np.where(valid, pixels[tile] - pixels[tile][valid].mean(), 0) * _TAPER)
            power = np.log(np.square(abs(spectrum)) + 1e-300)
            peaks = (power > uniform_filter(power, 9, mode="wrap") + np.log(_PEAK)) & (_FREQUENCY * longest_period >= 1)
            if peaks.any():
                pattern[tile] += ifft2(spectrum * maximum_filter(peaks, 3, mode="wrap")).real * _TAPER
    return pattern[wanted.within(frame)][None].astype(np.float32)
