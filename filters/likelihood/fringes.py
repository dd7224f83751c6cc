"""The local fringe frequency of an interferogram: the slope of its phase along y and x, in cycles a pixel.

It is measured in overlapping squares anchored to the scene, and interpolated between their centres.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft2, fftfreq

from stillscene.filters.core.geometry import Block, Box, Pixels

_SIDE, _STRIDE, _CELL = 32, 16, 4
REACH = _STRIDE + _SIDE // 2
_SIGNIFICANT = 12  # a peak's power over the mean; noise alone reaches it in one square of 150
_NEGLIGIBLE = 0.03 / (2 * np.pi)  # cycles a pixel: a phase step leaves this much, and such wide fringes do no harm


def fringe_frequency(interferogram: Block) -> Block:
    """Return the slopes along y and x as two bands, over ``interferogram.inner(REACH)``.

    The interferogram's two bands are its real and imaginary parts, with zero where a pixel is missing.
    """
    box = interferogram.inner(REACH)
    first = [edge // _STRIDE * _STRIDE for edge in box[:2]]
    last = [(edge - 1) // _STRIDE * _STRIDE + _STRIDE for edge in box[2:]]
    frame = Box(*first, *last).grown(_SIDE // 2)
    known, signal = interferogram.cropped(frame), np.zeros(frame.shape, complex)
    signal[known.box.within(frame)] = known.pixels[0] + 1j * known.pixels[1]
    squares = sliding_window_view(signal, (_SIDE, _SIDE))[::_STRIDE, ::_STRIDE]
    # Rounded, so that the last bits of a library's arithmetic cannot differ from chunk to chunk.
    slopes = (np.stack([_slopes(row) for row in squares], axis=1) * 8192).round() / 8192
    for axis, start, end, origin in (1, box.top, box.bottom, first[0]), (2, box.left, box.right, first[1]):
        slopes = _interpolated(slopes, axis, np.arange(start, end) - origin)
    return Block(slopes, box, interferogram.scene)


def _slopes(squares: np.ndarray) -> np.ndarray:
    """Return the (2, n) phase slopes of n complex squares; zero where a square has no clear fringes.

    The spectrum's peak finds fringes under strong noise, but mistakes a phase step for a slope. So it is corrected by
    the phase differences between neighbouring cells, leaving out the outliers that a step makes.
    """
    power = np.square(abs(fft2(squares))).reshape(len(squares), -1)
    coarse = fftfreq(_SIDE)[np.array(np.divmod(power.argmax(axis=1), _SIDE))]
    down, across = np.exp(-2j * np.pi * coarse[..., None] * np.arange(_SIDE))
    flattened = squares * down[:, :, None] * across[:, None, :]
    cells = flattened.reshape(-1, _SIDE // _CELL, _CELL, _SIDE // _CELL, _CELL).sum(axis=2).sum(axis=-1)
    steps = cells[:, 1:] * cells[:, :-1].conj(), cells[:, :, 1:] * cells[:, :, :-1].conj()
    slopes = coarse + np.array([_typical_angle(each.reshape(len(squares), -1)) for each in steps]) / (2 * np.pi * _CELL)
    shrinkage = (1 - _NEGLIGIBLE**2 / (np.square(slopes).sum(axis=0) + 1e-30)).clip(0)
    return slopes * shrinkage * (power.max(axis=1) > _SIGNIFICANT * power.mean(axis=1))


def _typical_angle(phasors: np.ndarray) -> np.ndarray:
    """Return a robust mean angle for each row: zeros, and angles far from the median, are left out."""
    present = phasors != 0
    middle = (present.sum(axis=1, keepdims=True) // 2).clip(max=phasors.shape[1] - 1)

    def median(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.sort(np.where(present, values, np.pi)), middle, axis=1)

    angles = np.angle(phasors)
    gaps = abs(angles - median(angles))
    near = present & (gaps <= 3.5 * median(gaps))
    return (angles * near).sum(axis=1) / np.maximum(near.sum(axis=1), 1)


def _interpolated(slopes: np.ndarray, axis: int, positions: np.ndarray) -> Pixels:
    index, rest = np.divmod(positions, _STRIDE)
    before, after = (np.take(slopes.astype(np.float32), index + step, axis) for step in (0, 1))
    return before + (after - before) * (rest / _STRIDE).astype(np.float32).reshape(-1, *[1] * (2 - axis))
