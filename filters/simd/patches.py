"""Patches of an image as stacks of vectors: their rows one after the other, then zeros.

A round patch lacks its four corners. Of side 5 it then fills one vector and a half, and of side 7 three.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from stillscene.filters.simd.lanes import FLOATS, HALF, WIDTH, builtin, call, resized, shuffled, stacked
from stillscene.filters.simd.memory import address, aligned_zeros, fixed
from stillscene.filters.simd.stacks import span_of, stack_type


class Patch(NamedTuple):
    """A patch's size, as tuples whose lengths are constants to a kernel; see ``fixed``."""

    side: tuple[int, ...]
    pixels: tuple[int, ...]
    span: tuple[int, ...]


def outline(side: int, is_round: bool) -> np.ndarray:
    """Return a (side, side) mask of the pixels that belong to the patch."""
    inside = np.ones((side, side), bool)
    inside[:: side - 1, :: side - 1] = not is_round
    return inside


def patch_of(side: int, is_round: bool) -> Patch:
    size = int(outline(side, is_round).sum())
    return Patch(fixed(side), fixed(size), span_of(size))


def _runs(patch: Any) -> list[tuple[int, int, int, int]]:
    """Return each row's number, first column, length and place among the pixels, from a ``Patch``'s numba type."""
    side = len(patch[0])
    rows = outline(side, is_round=len(patch[1]) < side**2)
    return [(y, int(row.argmax()), int(row.sum()), int(rows[:y].sum())) for y, row in enumerate(rows)]


def _run_type(side: int) -> ir.VectorType:
    """Return the narrowest vector type that holds a row of a patch."""
    return ir.VectorType(ir.FloatType(), HALF if side <= HALF else WIDTH)


def _load_patch(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    side, vectors = len(sig.args[3][0]), [FLOATS.vector(None)] * len(sig.return_type.vectors)
    for y, x, length, start in _runs(sig.args[3]):
        kind = _run_type(side)
        run = builder.load(address(context, builder, sig.args, values, kind, y, x), align=4, typ=kind)
        run = shuffled(builder, run, run, [lane % kind.count for lane in range(WIDTH)])
        for k in range(start // WIDTH, (start + length - 1) // WIDTH + 1):
            places = (k * WIDTH + lane - start for lane in range(WIDTH))
            choice = [WIDTH + place if 0 <= place < length else lane for lane, place in enumerate(places)]
            vectors[k] = shuffled(builder, vectors[k], run, choice)
    kinds = sig.return_type.vectors
    return stacked(builder, [resized(builder, each, kind.count) for each, kind in zip(vectors, kinds, strict=True)])


load_patch = builtin("load_patch", 4, lambda *kinds: stack_type(kinds[3][2]), _load_patch)
"""``load_patch(image, y, x, patch)`` returns the patch whose square has its first pixel there."""


def _add_patch(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    kind = _run_type(len(sig.args[7][0]))
    array = context.make_array(sig.args[6])(context, builder, values[6])
    for y, x, _, start in _runs(sig.args[7]):
        run = builder.load(address(context, builder, sig.args[3:], values[3:], kind, 0, start), align=4, typ=kind)
        line = builder.bitcast(builder.gep(array.data, [ir.IntType(64)(y * WIDTH)]), kind.as_pointer())
        target = address(context, builder, sig.args, values, kind, y, x)
        terms = run, builder.load(line, align=4, typ=kind), builder.load(target, align=4, typ=kind)
        builder.store(call(builder, f"llvm.fmuladd.v{kind.count}f32", kind, *terms), target, 4)
    return context.get_dummy_value()


add_patch = builtin("add_patch", 8, lambda *_: types.none, _add_patch)
"""``add_patch(image, y, x, rows, row, column, weights, patch)`` adds to the image the patch that is stored in ``rows``.

``weights`` come from ``row_weights``. Zeros are added to a few pixels on the right, as one wide store is quicker than
two narrow ones.
"""


def row_weights(weights: np.ndarray, is_round: bool) -> np.ndarray:
    """Return a square's weights as one vector for each row, starting at the row's first pixel in the patch."""
    rows = aligned_zeros(len(weights), WIDTH)
    for row, line, inside in zip(rows, weights, outline(len(weights), is_round), strict=True):
        row[: inside.sum()] = line[inside]
    return rows
