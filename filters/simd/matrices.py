"""Products and inverses of matrices small enough for the first-level cache.

Rows are padded with zeros to a multiple of ``PANEL``, and columns to a multiple of ``WIDTH``.
"""

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.lanes import WIDTH, bits_of, fma, from_bits, lane_numbers, splat, where
from stillscene.filters.simd.memory import aligned_zeros, copy_run, fixed, item, load, store, whole_lanes

PANEL = 5  # five rows of lanes hide the latency of a multiply-add and still fit AVX2's sixteen registers
_PANEL_SIZE = fixed(PANEL)


def matrix(rows: int, columns: int) -> Pixels:
    return aligned_zeros(-(-rows // PANEL) * PANEL, whole_lanes(columns))


@inlined
def _panel_product(
    a: Pixels, start: int, down: int, along: int, b: Pixels, depth: int, out: Pixels, i: int, j: int
) -> None:
    """Compute the ``PANEL`` by ``WIDTH`` tile of a product at (i, j).

    The left factor is read from ``a`` with the strides ``down`` and ``along``, so it may be a transpose.
    """
    s0 = s1 = s2 = s3 = s4 = splat(0.0)
    for k in range(depth):
        right, at = load(b, k, j), start + k * along
        s0 = fma(item(a, 0, at), right, s0)
        s1 = fma(item(a, 0, at + down), right, s1)
        s2 = fma(item(a, 0, at + 2 * down), right, s2)
        s3 = fma(item(a, 0, at + 3 * down), right, s3)
        s4 = fma(item(a, 0, at + 4 * down), right, s4)
    store(out, i, j, s0)
    store(out, i + 1, j, s1)
    store(out, i + 2, j, s2)
    store(out, i + 3, j, s3)
    store(out, i + 4, j, s4)


@inlined
def multiply(a: Pixels, b: Pixels, rows: int, size: int, out: Pixels) -> None:
    """Set ``out = a[:rows] @ b``, where ``b`` is ``size`` by ``size``."""
    for i in range(0, rows, PANEL):
        for j in range(0, size, WIDTH):
            _panel_product(a, i * a.shape[1], a.shape[1], 1, b, size, out, i, j)


@inlined
def gram(a: Pixels, rows: int, size: int, out: Pixels) -> None:
    """Set ``out = a[:rows].T @ a[:rows]``. Tiles wholly above the diagonal are mirrored, not computed."""
    for i in range(0, size, PANEL):
        for j in range(0, min(i + PANEL, size), WIDTH):
            _panel_product(a, i, 1, a.shape[1], a, rows, out, i, j)
    for i in range(0, size, PANEL):
        for j in range(-(-(i + PANEL) // WIDTH) * WIDTH, size):
            for k in range(i, i + PANEL):
                store(out, k, j, item(out, j, k))


@inlined
def invert(a: Pixels, size: int, least_pivot: float, spare: Pixels) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination of one panel of rows at a time."""
    for first in range(0, size, PANEL):
        for i in range(size):
            copy_run(spare, i, 0, a, i, first, _PANEL_SIZE)
        for pivot in range(first, min(first + PANEL, size)):
            _eliminate_in_panel(a, size, first, pivot, least_pivot)
        for j in range(0, size, WIDTH):
            _eliminate_panel(a, size, first, j, spare)


@inlined
def _eliminate_in_panel(a: Pixels, size: int, first: int, pivot: int, least_pivot: float) -> None:
    scale = np.float32(1) / max(item(a, pivot, pivot), np.float32(least_pivot))
    factors = (
        item(a, first, pivot),
        item(a, first + 1, pivot),
        item(a, first + 2, pivot),
        item(a, first + 3, pivot),
        item(a, first + 4, pivot),
    )
    for j in range(0, size, WIDTH):
        on_pivot = lane_numbers() == pivot - j
        scaled = where(on_pivot, 1.0, load(a, pivot, j)) * scale
        for k in range(PANEL):
            store(a, first + k, j, fma(-factors[k], scaled, where(on_pivot, 0.0, load(a, first + k, j))))
        store(a, pivot, j, scaled)


@inlined
def _eliminate_panel(a: Pixels, size: int, first: int, j: int, factors: Pixels) -> None:
    """Eliminate a panel from all other rows, in the ``WIDTH`` columns from ``j``. The panel stays in registers."""
    panel = (
        -load(a, first, j),
        -load(a, first + 1, j),
        -load(a, first + 2, j),
        -load(a, first + 3, j),
        -load(a, first + 4, j),
    )
    column = lane_numbers() + j
    kept = where((column >= first) & (column < first + PANEL), splat(0), splat(-1))
    for start, end in (0, first), (first + PANEL, size):
        for i in range(start, end):
            row = from_bits(bits_of(load(a, i, j)) & kept)
            for k in range(PANEL):
                row = fma(item(factors, i, k), panel[k], row)
            store(a, i, j, row)
