"""A few vectors as one value, which stays in registers. The operators of ``lanes`` work on each of its vectors.

A ``span``, from ``span_of``, gives a kernel the number of lanes in a stack as a constant.
"""

from functools import reduce
from typing import Any

from llvmlite import ir

from stillscene.filters.simd.lanes import FLOATS, HALF, INTS, WIDTH, StackType, builtin, resized, stacked, unstacked
from stillscene.filters.simd.memory import LANES_OF, address, fixed, is_plane


def span_of(values: int) -> tuple[int, ...]:
    """Return the span of a stack that holds ``values`` values: a tuple with an item for each half vector."""
    return fixed(-(-values // HALF))


def stack_type(span: Any, lanes: Any = FLOATS) -> StackType:
    return StackType(lanes, len(span) * HALF)


def _loader(name: str, down: int, along: int) -> Any:
    """Register a load of a stack whose vectors lie ``down`` rows and ``along`` columns apart."""

    def result_of(array: Any, _row: Any, _column: Any, span: Any) -> Any:
        return stack_type(span, LANES_OF[array.dtype]) if is_plane(array) else None

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        def vector(k: int, kind: ir.Type) -> Any:
            place = address(context, builder, sig.args, values, kind, k * down, k * along)
            return builder.load(place, align=1, typ=kind)

        return stacked(builder, [vector(*each) for each in enumerate(sig.return_type.vectors)])

    return builtin(name, 4, result_of, lower)


def _rolled(_context: Any, builder: Any, _sig: Any, values: Any) -> Any:
    return stacked(builder, [*unstacked(builder, values[0])[1:], values[1]])


def _merged(_context: Any, builder: Any, _sig: Any, values: Any) -> Any:
    return reduce(builder.fadd, (resized(builder, each, WIDTH) for each in unstacked(builder, values[0])))


def _column_numbers(_context: Any, builder: Any, sig: Any, _values: Any) -> Any:
    kinds = enumerate(sig.return_type.vectors)
    return stacked(builder, [kind([k * WIDTH + lane for lane in range(kind.count)]) for k, kind in kinds])


load_along = _loader("load_along", 0, WIDTH)
"""``load_along(array, row, column, span)`` returns the values that follow one another there. ``store`` undoes it."""
load_down = _loader("load_down", 1, 0)
"""``load_down(array, row, column, span)`` returns a vector from that row and from each of the next."""
rolled = builtin("rolled", 2, lambda stack, _: stack, _rolled)
"""``rolled(stack, vector)`` drops the stack's first vector, and appends the given one."""
merged = builtin("merged", 1, lambda stack: stack.lanes, _merged)
"""``merged(stack)`` adds up its vectors, lane by lane."""
column_numbers = builtin("column_numbers", 1, lambda span: stack_type(span, INTS), _column_numbers)
"""``column_numbers(span)`` numbers the lanes of a stack from zero."""
zeros = builtin("zeros", 1, stack_type, lambda context, _, sig, __: context.get_constant_null(sig.return_type))
"""``zeros(span)`` returns a stack of float zeros."""
