"""Vector loads and stores on C-ordered 2-D arrays. Nothing is bounds-checked, and no index wraps around.

A column may lie past the end of its row: it is then simply further on in memory.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import DTypeLike

from stillscene.filters.simd.lanes import FLOATS, INTS, WIDTH, builtin, compiled_only, spread

_LINE = 64  # bytes in a cache line
_BYTE, _INT, _INDEX = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def whole_lanes(count: int) -> int:
    """Round ``count`` up to a multiple of ``WIDTH``."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float32) -> np.ndarray:
    """Return zeros that start on a cache line, with room for a vector to be read or written past the end."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 3 * _LINE, np.uint8)
    start = -raw.ctypes.data % _LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def _address(context: Any, builder: Any, kinds: Any, values: Any, pointee: ir.Type | None = None) -> Any:
    """Return a pointer to ``array[row, column]``, where those three are the first of ``values``."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    pointer = builder.gep(array.data, [builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)])
    return pointer if pointee is None else builder.bitcast(pointer, pointee.as_pointer())


def _is_plane(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


def _on_plane(name: str, arity: int, result_of: Any, lower: Any) -> Any:
    return builtin(compiled_only(name), arity, lambda a, *_: result_of(a) if _is_plane(a) else None, lower)


def _load(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    kind = context.get_value_type(sig.return_type)
    return builder.load(_address(context, builder, sig.args, values, kind), align=1, typ=kind)


def _store(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    value = values[3]
    if isinstance(sig.args[3], types.Number):
        value = context.cast(builder, value, sig.args[3], sig.args[0].dtype)
    builder.store(value, _address(context, builder, sig.args, values, value.type), align=1)
    return context.get_dummy_value()


load = _on_plane("load", 3, lambda array: {types.float32: FLOATS, types.int32: INTS}[array.dtype], _load)
"""``load(array, row, column)`` returns the ``WIDTH`` values that start there, as a vector."""
item = _on_plane("item", 3, lambda array: array.dtype, _load)
"""``item(array, row, column)`` returns one value."""
store = _on_plane("store", 4, lambda array: types.none, _store)
"""``store(array, row, column, value)`` writes a vector or one value."""


def _run_mover(accumulate: bool) -> Any:
    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        run = ir.VectorType(ir.FloatType(), len(sig.args[6]))
        target = _address(context, builder, sig.args[:3], values[:3], run)
        value = builder.load(_address(context, builder, sig.args[3:6], values[3:6], run), align=4, typ=run)
        builder.store(builder.fadd(builder.load(target, align=4, typ=run), value) if accumulate else value, target, 4)
        return context.get_dummy_value()

    return lower


copy_run = _on_plane("copy_run", 7, lambda array: types.none, _run_mover(accumulate=False))
"""``copy_run(target, row, column, source, row, column, size)`` copies ``len(size)`` floats."""
add_run = _on_plane("add_run", 7, lambda array: types.none, _run_mover(accumulate=True))
"""``add_run(target, row, column, source, row, column, size)`` adds ``len(size)`` floats to the target."""


def fixed(count: int) -> tuple[int, ...]:
    """Encode ``count`` as a tuple of that length. The length is part of the numba type, so loops over it unroll."""
    return tuple(range(count))


def _append_positions(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    # AVX2 and NEON have no compress-store, so a table gives the set bits of each byte of the mask.
    eight_bytes, eight_ints = ir.VectorType(_BYTE, 8), ir.VectorType(_INT, 8)
    rows = (bytes(bit for bit in range(8) if byte >> bit & 1).ljust(8, b"\0") for byte in range(256))
    table = context.insert_unique_const(builder.module, "set_bits", cgutils.make_bytearray(b"".join(rows)))
    table = builder.bitcast(table, eight_bytes.as_pointer())
    array, row, count, mask, first = values
    count = context.cast(builder, count, sig.args[2], types.intp)
    first = context.cast(builder, first, sig.args[4], types.int32)
    bitset = builder.bitcast(mask, ir.IntType(WIDTH))
    for start in range(0, WIDTH, 8):
        byte = builder.zext(builder.trunc(builder.lshr(bitset, bitset.type(start)), _BYTE), _INDEX)
        bits = builder.zext(builder.load(builder.gep(table, [byte]), align=1, typ=eight_bytes), eight_ints)
        target = _address(context, builder, (*sig.args[:2], types.intp), (array, row, count), eight_ints)
        builder.store(builder.add(bits, spread(builder, builder.add(first, _INT(start)), 8)), target, align=4)
        count = builder.add(count, builder.ctpop(byte))
    return count


append_positions = _on_plane("append_positions", 5, lambda array: types.intp, _append_positions)
"""``append_positions(array, row, count, mask, first)`` appends ``first + lane`` for each set lane to the ``count``
int32 values in that row, and gives the new count. It may write ``WIDTH`` values past them."""
