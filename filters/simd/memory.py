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

from stillscene.filters.simd.compiler import HAS_AVX_512
from stillscene.filters.simd.lanes import FLOATS, INTS, WIDTH, StackType, builtin, call, shuffled, unstacked

LANES_OF = {types.float32: FLOATS, types.int32: INTS}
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


def address(
    context: Any, builder: Any, kinds: Any, values: Any, pointee: ir.Type, down: int = 0, along: int = 0
) -> Any:
    """Return a pointer to ``array[row + down, column + along]``, where those three are the first of ``values``."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    width = builder.extract_value(array.shape, 1)
    pointer = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
    pointer = builder.gep(pointer, [builder.add(builder.mul(_INDEX(down), width), _INDEX(along))])
    return builder.bitcast(pointer, pointee.as_pointer())


def is_plane(array: Any) -> bool:
    """Tell whether a numba type is that of a C-ordered 2-D array."""
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


def _on_plane(name: str, arity: int, result_of: Any, lower: Any) -> Any:
    """Register a function whose first argument is a plane, from whose type ``result_of`` derives the result's."""
    return builtin(name, arity, lambda a, *_: result_of(a) if is_plane(a) else None, lower)


def _load(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    kind = context.get_value_type(sig.return_type)
    return builder.load(address(context, builder, sig.args, values, kind), align=1, typ=kind)


def _store(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    kind, vectors = sig.args[3], [values[3]]
    if isinstance(kind, types.Number):
        vectors = [context.cast(builder, values[3], kind, sig.args[0].dtype)]
    elif isinstance(kind, StackType):
        vectors = unstacked(builder, values[3])
    for k, value in enumerate(vectors):
        builder.store(value, address(context, builder, sig.args, values, value.type, 0, k * WIDTH), align=1)
    return context.get_dummy_value()


def _prefetch(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    place = address(context, builder, sig.args, values, _BYTE)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT(0), _INT(3), _INT(1))
    return context.get_dummy_value()


prefetch = _on_plane("prefetch", 3, lambda array: types.none, _prefetch)
"""``prefetch(array, row, column)`` asks for that cache line, without waiting for it. It may lie outside the array."""
load = _on_plane("load", 3, lambda array: LANES_OF[array.dtype], _load)
"""``load(array, row, column)`` returns the ``WIDTH`` values that start there, as a vector."""
item = _on_plane("item", 3, lambda array: array.dtype, _load)
"""``item(array, row, column)`` returns one value."""
store = _on_plane("store", 4, lambda array: types.none, _store)
"""``store(array, row, column, value)`` writes one value, a vector, or the vectors of a stack one after the other."""


def fixed(count: int) -> tuple[int, ...]:
    """Encode ``count`` as a tuple of that length. The length is part of the numba type, so loops over it unroll."""
    return tuple(range(count))


def _append_where(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    array, row, count, mask, vector = values
    count, bitset = context.cast(builder, count, sig.args[2], types.intp), builder.bitcast(mask, ir.IntType(WIDTH))
    if HAS_AVX_512:
        parts = [(bitset, call(builder, "llvm.x86.avx512.mask.compress.v16i32", INTS.vector, vector, vector, mask))]
    else:
        parts = [_compressed_half(context, builder, vector, bitset, start) for start in (0, 8)]
    for bits, packed in parts:
        target = address(context, builder, (*sig.args[:2], types.intp), (array, row, count), packed.type)
        builder.store(packed, target, align=4)
        count = builder.add(count, builder.ctpop(builder.zext(bits, _INDEX)))
    return count


def _compressed_half(context: Any, builder: Any, vector: Any, bitset: Any, start: int) -> tuple[Any, Any]:
    """Return the mask's byte for the eight lanes from ``start``, and those lanes with the chosen ones first.

    AVX2 and NEON cannot compress a vector, so a table lists the set bits of each byte.
    """
    rows = (bytes(bit for bit in range(8) if byte >> bit & 1).ljust(8, b"\0") for byte in range(256))
    table = context.insert_unique_const(builder.module, "set_bits", cgutils.make_bytearray(b"".join(rows)))
    byte, kind = builder.trunc(builder.lshr(bitset, bitset.type(start)), _BYTE), ir.VectorType(_BYTE, 8)
    entry = builder.gep(builder.bitcast(table, kind.as_pointer()), [builder.zext(byte, _INDEX)])
    lanes = builder.zext(builder.load(entry, align=1, typ=kind), ir.VectorType(_INT, 8))
    half = packed = shuffled(builder, vector, vector, list(range(start, start + 8)))
    for k in map(_INT, range(8)):
        packed = builder.insert_element(packed, builder.extract_element(half, builder.extract_element(lanes, k)), k)
    return byte, packed


append_where = _on_plane("append_where", 5, lambda array: types.intp, _append_where)
"""``append_where(array, row, count, mask, vector)`` appends the chosen lanes to the ``count`` int32 values in that row,
and returns the new count. It may write ``WIDTH`` values from there."""
