"""The ``boxcar`` and ``median`` filters, which the papers measure themselves against."""

from typing import ClassVar, Self

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.local.statistics import region_mean, run_kernel, square_offsets
from stillscene.filters.local.window_filter import Window, WindowFilter
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, Lanes, bits_of, from_bits, minimum, ones_where, splat, where
from stillscene.filters.simd.memory import aligned_zeros, item, load, store
from stillscene.filters.speckle.band_filter import AnyValuesFilter
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.matrix_filter import Layout, MatrixLayout, find_layout

_MISSING_KEY = 0x7FFFFFFF


class Boxcar(MatrixLayout, WindowFilter, AnyValuesFilter):
    """The mean of the window."""

    name: ClassVar[str] = "boxcar"

    window: Window = 5
    layout: Layout = None

    def resolved(self, survey: Survey) -> Self:
        """Take complex channels as a matrix. A matrix of real bands needs only the mean of each band."""
        is_complex_matrix = survey.dtype.kind == "c" and any(each.quantity == "matrix" for each in survey.meanings)
        if self.layout or is_complex_matrix:
            return self.model_copy(update={"layout": find_layout(survey, self.layout), "domain": None})
        return super().resolved(survey)

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        if not (form := self.form):
            return super().run(block, wanted, tally)
        return form.as_result(super().run(block.with_pixels(form.elements(block.pixels)), wanted, tally))

    def filtered(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        return run_kernel(_boxcar, values, wanted, self.window, square_offsets(self.window))


@kernel
def _boxcar(plane: Pixels, radius: int, window: np.ndarray, out: Pixels) -> None:
    for y in range(len(out)):
        for x in range(0, out.shape[1], WIDTH):
            _, mean_offset = region_mean(plane, y + radius, x + radius, window, 0, window.shape[1])
            store(out, y, x, load(plane, y + radius, x + radius) + mean_offset)


class Median(WindowFilter, AnyValuesFilter):
    """The median of the window. On speckle it lies below the mean."""

    name: ClassVar[str] = "median"
    sweeps: ClassVar[int] = 20

    window: Window = 5

    def filtered(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        keys = aligned_zeros(self.window**2, WIDTH, dtype=np.int32)
        return run_kernel(_median, values, wanted, self.window, square_offsets(self.window), keys)


@kernel
def _median(plane: Pixels, radius: int, window: np.ndarray, keys: np.ndarray, out: Pixels) -> None:
    """Find the median bit by bit, by counting smaller values. Unlike sorting, this suits any window and all lanes."""
    for y in range(len(out)):
        for x in range(0, out.shape[1], WIDTH):
            for k in range(len(keys)):
                value = load(plane, y + radius + item(window, 0, k), x + radius + item(window, 1, k))
                store(keys, k, 0, where(abs(value) < np.inf, _ordered(bits_of(value)), _MISSING_KEY))
            count = _count_below(keys, splat(_MISSING_KEY))
            lower = splat(-_MISSING_KEY - 1)
            for bit in range(31, -1, -1):
                trial = lower + (1 << bit)
                lower = where(2 * _count_below(keys, trial) < count, trial, lower)
            following = splat(_MISSING_KEY)
            for k in range(len(keys)):
                following = minimum(following, where(load(keys, k, 0) > lower, load(keys, k, 0), _MISSING_KEY))
            upper = where(2 * _count_below(keys, lower + 1) > count, lower, following)
            store(out, y, x, from_bits(_ordered(lower)) * 0.5 + from_bits(_ordered(upper)) * 0.5)


@inlined
def _ordered(bits: Lanes) -> Lanes:
    """Map the bits of floats to integers that sort as the floats do. The mapping is its own inverse."""
    return where(bits < 0, _MISSING_KEY - bits, bits)


@inlined
def _count_below(keys: np.ndarray, limit: Lanes) -> Lanes:
    count = splat(0)
    for k in range(len(keys)):
        count += ones_where(load(keys, k, 0) < limit)
    return count
