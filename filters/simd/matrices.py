"""Products and inverses of matrices small enough for the first-level cache.

Rows are padded with zeros to a multiple of ``PANEL``, and columns to a multiple of ``WIDTH``.
"""

import numpy as np

from stillscene.filters.simd.compiler import HAS_AVX_512, inlined
from stillscene.filters.simd.lanes import HALF, WIDTH, Lanes, first_lane, fma, maximum, shifted, where
from stillscene.filters.simd.memory import aligned_zeros, item, load, store, whole_lanes
from stillscene.filters.simd.stacks import column_numbers, load_along, span_of, zeros

PANEL = 5  # five rows of lanes hide the latency of a multiply-add and still fit AVX2's sixteen registers
_ONE_VECTOR, _HALF_VECTOR = span_of(WIDTH), span_of(HALF)


def matrix(rows: int, columns: int) -> np.ndarray:
    """Return an aligned float32 matrix of zeros, with its rows and columns padded."""
    return aligned_zeros(-(-rows // PANEL) * PANEL, whole_lanes(columns))


@inlined
def _panel_product(
    a: np.ndarray,
    down: int,
    along: int,
    b: np.ndarray,
    depth: int,
    out: np.ndarray,
    i: int,
    j: int,
    span: tuple[int, ...],
) -> None:
    """Compute the tile of a product at (i, j): ``PANEL`` rows of a ``span``.

    The left factor is read from ``a`` with the strides ``down`` and ``along``, so it may be a transpose.
    """
    s0 = s1 = s2 = s3 = s4 = zeros(span)
    for k in range(depth):
        right, at = load_along(b, k, j, span), i * down + k * along
        s0 = fma(item(a, 0, at), right, s0)
        s1 = fma(item(a, 0, at + down), right, s1)
        s2 = fma(item(a, 0, at + 2 * down), right, s2)
        s3 = fma(item(a, 0, at + 3 * down), right, s3)
        s4 = fma(item(a, 0, at + 4 * down), right, s4)
    _store_panel(out, i, j, (s0, s1, s2, s3, s4))


@inlined
def _narrow_product(
    a: np.ndarray, down: int, along: int, b: np.ndarray, depth: int, out: np.ndarray, i: int, j: int, size: int
) -> None:
    """Compute a tile that is one vector wide, or half a vector if that reaches the last of ``size`` columns."""
    if size % WIDTH <= HALF and j + HALF >= size:
        _panel_product(a, down, along, b, depth, out, i, j, _HALF_VECTOR)
    else:
        _panel_product(a, down, along, b, depth, out, i, j, _ONE_VECTOR)


@inlined
def _store_panel(out: np.ndarray, i: int, j: int, panel: tuple[Lanes, ...]) -> None:
    store(out, i, j, panel[0])
    store(out, i + 1, j, panel[1])
    store(out, i + 2, j, panel[2])
    store(out, i + 3, j, panel[3])
    store(out, i + 4, j, panel[4])


@inlined
def multiply(a: np.ndarray, b: np.ndarray, rows: int, size: int, span: tuple[int, ...], out: np.ndarray) -> None:
    """Set ``out = a[:rows] @ b``, where ``b`` is ``size`` by ``size`` and ``span`` is that of a row."""
    width = -(-size // WIDTH) * WIDTH
    for i in range(0, rows, PANEL):
        if HAS_AVX_512:
            _panel_product(a, width, 1, b, size, out, i, 0, span)
        else:
            for j in range(0, size, WIDTH):
                _narrow_product(a, width, 1, b, size, out, i, j, size)


@inlined
def gram(a: np.ndarray, rows: int, size: int, span: tuple[int, ...], out: np.ndarray) -> None:
    """Set ``out = a[:rows].T @ a[:rows]``. Tiles wholly above the diagonal are mirrored, not computed."""
    width = -(-size // WIDTH) * WIDTH
    for i in range(0, size, PANEL):
        if HAS_AVX_512 and i + PANEL > width - WIDTH:
            _panel_product(a, 1, width, a, rows, out, i, 0, span)
        else:
            for j in range(0, min(i + PANEL, size), WIDTH):
                _narrow_product(a, 1, width, a, rows, out, i, j, size)
    for i in range(0, size, PANEL):
        for j in range(-(-(i + PANEL) // WIDTH) * WIDTH, size):
            for k in range(i, i + PANEL):
                store(out, 0, k * width + j, item(out, 0, j * width + k))


@inlined
def invert(a: np.ndarray, size: int, span: tuple[int, ...], least_pivot: float) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination of one panel of rows at a time."""
    for first in range(0, size - size % PANEL, PANEL):
        column = column_numbers(span) - first
        in_panel = (column >= 0) & (column < PANEL)
        panel = _reduced_panel(a, first, span, in_panel, least_pivot)
        _store_panel(a, first, 0, panel)
        for start, end in (first + PANEL, size), (0, first):  # the next panel first, as all else waits for it
            for i in range(start, end):
                row = where(in_panel, 0.0, load_along(a, i, 0, span))
                for k in range(PANEL):
                    row = fma(item(a, i, first + k), -panel[k], row)
                store(a, i, 0, row)
    for pivot in range(size - size % PANEL, size):
        on_pivot = column_numbers(span) == pivot
        scaled = where(on_pivot, 1.0, load_along(a, pivot, 0, span)) * (1 / max(item(a, pivot, pivot), least_pivot))
        for i in range(size):
            store(a, i, 0, fma(item(a, i, pivot), -scaled, where(on_pivot, 0.0, load_along(a, i, 0, span))))
        store(a, pivot, 0, scaled)


@inlined
def _reduced_panel(
    a: np.ndarray, first: int, span: tuple[int, ...], in_panel: Lanes, least_pivot: float
) -> tuple[Lanes, ...]:
    """Return the panel's rows times the inverse of its diagonal block, with that inverse in the block's place.

    Each row is a pair: its part of the block, and the whole row. The rows take turns to be first, and the block moves
    left, so that the pivot is always in the first lane of the first row.
    """
    r0, r1 = _augmented(a, first, 0, span, in_panel), _augmented(a, first, 1, span, in_panel)
    r2, r3 = _augmented(a, first, 2, span, in_panel), _augmented(a, first, 3, span, in_panel)
    r4 = _augmented(a, first, 4, span, in_panel)
    for _ in range(PANEL):
        scale = 1 / maximum(first_lane(r0[0]), least_pivot)
        pivot = shifted(r0[0]) * scale, r0[1] * scale
        r0, r1, r2, r3 = _cleared(r1, pivot), _cleared(r2, pivot), _cleared(r3, pivot), _cleared(r4, pivot)
        r4 = pivot
    return r0[1], r1[1], r2[1], r3[1], r4[1]


@inlined
def _augmented(a: np.ndarray, first: int, k: int, span: tuple[int, ...], in_panel: Lanes) -> tuple[Lanes, Lanes]:
    """Return row ``k`` of the panel as a pair: its part of the block, and the row with the identity there."""
    identity = where(column_numbers(span) == first + k, 1.0, 0.0)
    return load(a, first + k, first), where(in_panel, identity, load_along(a, first + k, 0, span))


@inlined
def _cleared(row: tuple[Lanes, Lanes], pivot: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """Subtract the multiple of the pivot row that clears the first lane of ``row``, and move the block left."""
    factor = first_lane(row[0])
    return fma(factor, -pivot[0], shifted(row[0])), fma(factor, -pivot[1], row[1])
