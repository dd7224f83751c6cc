"""One layer of a convolutional network, on planes that are stored with a border of zeros.

With that border, a plane is one long row, and each tap of a filter is a shift along it. Every output is the same chain
of fused multiply-adds wherever it lies, so the bits do not depend on the size of the planes.
"""

from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.simd.compiler import HAS_AVX_512, inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, fma, maximum
from stillscene.filters.simd.memory import item, prefetch, store
from stillscene.filters.simd.stacks import load_along, span_of, zeros

OUTPUTS_AT_ONCE = 4  # they share each load of the input, so a layer's width must be a multiple of this
_RUN = WIDTH * (6 if HAS_AVX_512 else 1)  # pixels at a time, which share each load of a weight
_SPAN = span_of(_RUN)
_BORDER = 2  # the widest dilation


class Planes(NamedTuple):
    """The channels of one layer, each flattened with ``_BORDER`` zeros between its rows and around it."""

    flat: Pixels
    height: int
    width: int

    @classmethod
    def blank(cls, channels: int, height: int, width: int) -> "Planes":
        """Return planes that are not yet set. Set their pixels, and then clear their border."""
        stride = width + _BORDER
        # An odd number of cache lines, so that the channels do not compete for the same places in the cache.
        lines = (stride * (height + 2 * _BORDER) + 2 * _BORDER + _RUN) // WIDTH + 1 | 1
        return cls(np.empty((channels, lines * WIDTH), np.float32), height, width)

    @classmethod
    def of(cls, pixels: Pixels) -> "Planes":
        planes = cls.blank(*pixels.shape)
        planes.pixels[...] = pixels
        return planes.cleared()

    @property
    def stride(self) -> int:
        return self.width + _BORDER

    @property
    def places(self) -> range:
        """The places in ``flat`` from the first pixel to the end of the last row."""
        first = _BORDER * (self.stride + 1)
        return range(first, first + self.height * self.stride)

    @property
    def _rows(self) -> Pixels:
        return self.flat[:, self.places.start : self.places.stop].reshape(-1, self.height, self.stride)

    @property
    def pixels(self) -> Pixels:
        """A (channel, y, x) view of the pixels."""
        return self._rows[..., : self.width]

    def cleared(self) -> "Planes":
        """Set the border to zero, and return these planes."""
        places = self.places
        self.flat[:, : places.start] = self.flat[:, places.stop :] = 0
        for column in range(self.width, self.stride):
            self._rows[..., column] = 0
        return self


def convolved(
    source: Planes, weights: Pixels, bias: Pixels, *, dilation: int = 1, rectify: bool, added: Planes | None = None
) -> Planes:
    """Correlate ``source`` with (output, input, y, x) ``weights``, taking all beyond its edges as zero.

    Then add the ``bias`` and any ``added`` planes and, if asked to ``rectify``, replace negative values by zero.
    """
    outputs, inputs, side, _ = weights.shape
    reach = (np.arange(side) - side // 2) * dilation
    taps = np.arange(inputs)[:, None, None] * source.flat.shape[1] + reach[:, None] * source.stride + reach
    by_tap = np.column_stack([weights.reshape(outputs, -1), bias]).reshape(-1, OUTPUTS_AT_ONCE, taps.size + 1)
    out = Planes.blank(outputs, source.height, source.width)
    _convolve(
        source.flat,
        taps.reshape(1, -1),
        np.ascontiguousarray(by_tap.swapaxes(1, 2)).reshape(len(by_tap), -1),
        (added or out).flat,
        added is not None,
        np.float32(0 if rectify else -np.inf),
        source.places.start,
        source.places.stop,
        out.flat,
    )
    return out.cleared()


@kernel
def _convolve(
    source: Pixels,
    taps: np.ndarray,
    weights: Pixels,
    added: Pixels,
    adds: bool,
    least: np.float32,
    first: int,
    last: int,
    out: Pixels,
) -> None:
    """Each row of ``weights`` holds four outputs' weights for each tap in turn, and then their biases."""
    count = taps.shape[1]
    for x in range(first, last, _RUN):
        for row in range(len(weights)):
            # The processor cannot follow so many channels by itself, so each row asks for its share of the next run.
            _fetch_run(source, row, len(weights), x + _RUN + item(taps, 0, count // len(source) - 1))
            _fetch_run(out, row, len(weights), x + _RUN)
            if adds:
                _fetch_run(added, row, len(weights), x + _RUN)
            a, b = zeros(_SPAN) + item(weights, row, 4 * count), zeros(_SPAN) + item(weights, row, 4 * count + 1)
            c, d = zeros(_SPAN) + item(weights, row, 4 * count + 2), zeros(_SPAN) + item(weights, row, 4 * count + 3)
            for tap in range(count):
                value = load_along(source, 0, x + item(taps, 0, tap), _SPAN)
                a, b = fma(value, item(weights, row, 4 * tap), a), fma(value, item(weights, row, 4 * tap + 1), b)
                c, d = fma(value, item(weights, row, 4 * tap + 2), c), fma(value, item(weights, row, 4 * tap + 3), d)
            if adds:
                a, b = a + load_along(added, 4 * row, x, _SPAN), b + load_along(added, 4 * row + 1, x, _SPAN)
                c, d = c + load_along(added, 4 * row + 2, x, _SPAN), d + load_along(added, 4 * row + 3, x, _SPAN)
            store(out, 4 * row, x, maximum(a, least))
            store(out, 4 * row + 1, x, maximum(b, least))
            store(out, 4 * row + 2, x, maximum(c, least))
            store(out, 4 * row + 3, x, maximum(d, least))


@inlined
def _fetch_run(planes: Pixels, first: int, step: int, x: int) -> None:
    for channel in range(first, len(planes), step):
        for offset in range(0, _RUN, WIDTH):
            prefetch(planes, channel, x + offset)
