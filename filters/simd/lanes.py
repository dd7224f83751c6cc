"""Sixteen float32 or int32 values as one numba value. LLVM lowers it to AVX-512, AVX2, SSE or NEON.

Operators work lane by lane and spread a scalar over the lanes; comparisons give a mask. Every function here
exists in compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from stillscene.filters.simd.compiler import HAS_AVX_512, compiled_only

WIDTH = 16
HALF = WIDTH // 2  # most processors take half the time for half a vector

Lanes: TypeAlias = Any


class _Vectors(types.Type):
    """The base of the types that have operators: single vectors, and stacks of them."""


class LanesType(_Vectors):
    """The numba type of one vector of ``WIDTH`` lanes."""

    def __init__(self, dtype: types.Type, element: ir.Type) -> None:
        self.dtype = dtype
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(f"{dtype}x{WIDTH}")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


class StackType(_Vectors):
    """The numba type of several vectors, of which the last may be half as wide; see ``stacks``."""

    def __init__(self, lanes: LanesType, size: int) -> None:
        self.lanes, self.size = lanes, size
        self.vectors = [ir.VectorType(lanes.vector.element, min(size - at, WIDTH)) for at in range(0, size, WIDTH)]
        super().__init__(f"{lanes} to {size}")


@register_model(StackType)
class _StackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StackType) -> None:
        super().__init__(manager, kind, ir.LiteralStructType(kind.vectors))


FLOATS = LanesType(types.float32, ir.FloatType())
INTS = LanesType(types.int32, ir.IntType(32))
MASK = LanesType(types.boolean, ir.IntType(1))


def builtin(function: Any, arity: int, result_of: Callable[..., Any], lower: Callable[..., Any]) -> Any:
    """Register a function with numba and return it. A name makes a new function for compiled code only.

    ``result_of`` maps the arguments' types to the result's, or to None if it refuses them, and ``lower`` emits the LLVM
    instructions. This compiles far faster than ``overload``.
    """
    if isinstance(function, str):
        function = compiled_only(function)

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            result = result_of(*kinds) if len(kinds) == arity else None
            return None if result is None else signature(result, *kinds)

    infer_global(function, types.Function(infer(Template)))
    if function.__module__.startswith("stillscene"):
        lower_builtin(function, *[types.Any] * arity)(lower)
    else:  # an operator has other meanings, which must stay as they are
        for operands in ((_Vectors,), (_Vectors, _Vectors), (_Vectors, types.Number), (types.Number, _Vectors)):
            if len(operands) == arity:
                lower_builtin(function, *operands)(lower)
    return function


def call(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    """Emit a call of the LLVM intrinsic ``name``."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Return a vector of the given lanes, which are numbered through ``first`` and then ``second``."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def resized(builder: Any, vector: Any, width: int) -> Any:
    """Cut a vector short, or extend it with zeros."""
    return shuffled(builder, vector, vector.type(None), list(range(width)))


def stacked(builder: Any, vectors: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, vectors)


def unstacked(builder: Any, stack: Any) -> list[Any]:
    return [builder.extract_value(stack, k) for k in range(len(stack.type.elements))]


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any, lanes: LanesType) -> Any:
    """Return a vector or a stack as it is, and a scalar spread over the lanes."""
    if isinstance(kind, _Vectors):
        return value
    first = builder.insert_element(
        lanes.vector(None), context.cast(builder, value, kind, lanes.dtype), ir.IntType(32)(0)
    )
    return shuffled(builder, first, first, [0] * WIDTH)


def _common_type(kinds: tuple[Any, ...]) -> LanesType | None:
    """Return the vector type that all operands but the scalars share, or None."""
    found = {getattr(kind, "lanes", kind) for kind in kinds if not isinstance(kind, types.Number)}
    only = found.pop() if len(found) == 1 else None
    return only if isinstance(only, LanesType) else None


def _result_type(kinds: tuple[Any, ...], result: Any) -> Any:
    """Return the type ``result``, or a stack of it if an operand is a stack."""
    return next((StackType(result, kind.size) for kind in kinds if isinstance(kind, StackType)), result)


def _on_each_vector(builder: Any, sig: Any, form: Callable[..., Any], operands: list[Any]) -> Any:
    """Apply ``form`` to the operands, vector by vector. A single vector is paired with each vector of a stack."""
    if not isinstance(sig.return_type, StackType):
        return form(builder, *operands)

    def part(operand: Any, k: int, width: int) -> Any:
        is_lone = isinstance(operand.type, ir.VectorType)
        if HAS_AVX_512 and width < WIDTH and operand.type == FLOATS.vector:
            operand = _llvm("arithmetic.fence")(builder, operand)  # or LLVM would spread a scalar once for each width
        return resized(builder, operand, width) if is_lone else builder.extract_value(operand, k)

    layers = ([part(each, k, kind.count) for each in operands] for k, kind in enumerate(sig.return_type.vectors))
    return stacked(builder, [form(builder, *layer) for layer in layers])


def _lanewise(function: Any, arity: int, forms: dict[LanesType, Callable[..., Any]], result: Any = None) -> Any:
    """Register a function on vectors. ``forms`` maps each operand type to a builder of its LLVM instructions."""

    def result_of(*kinds: Any) -> Any:
        lanes = _common_type(kinds)
        return _result_type(kinds, result or lanes) if lanes in forms else None

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        lanes: Any = _common_type(sig.args)
        operands = [_as_lanes(context, builder, *pair, lanes) for pair in zip(sig.args, values, strict=True)]
        return _on_each_vector(builder, sig, forms[lanes], operands)

    return builtin(function, arity, result_of, lower)


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, a, *more: call(builder, f"llvm.{name}.v{a.type.count}f32", a.type, a, *more)


def _comparisons(symbol: str) -> dict[LanesType, Callable[..., Any]]:
    return {
        FLOATS: lambda builder, a, b: builder.fcmp_ordered(symbol, a, b),
        INTS: lambda builder, a, b: builder.icmp_signed(symbol, a, b),
    }


def _choices(symbol: str) -> dict[LanesType, Callable[..., Any]]:
    def choose(compare: Callable[..., Any]) -> Callable[..., Any]:
        return lambda builder, a, b: builder.select(compare(builder, a, b), a, b)

    return {lanes: choose(compare) for lanes, compare in _comparisons(symbol).items()}


_B = ir.IRBuilder
_ARITHMETIC: dict[str, dict[LanesType, Callable[..., Any]]] = {
    "add": {FLOATS: _B.fadd, INTS: _B.add},
    "sub": {FLOATS: _B.fsub, INTS: _B.sub},
    "mul": {FLOATS: _B.fmul, INTS: _B.mul},
    "truediv": {FLOATS: _B.fdiv},
    "and": {INTS: _B.and_, MASK: _B.and_},
    "or": {INTS: _B.or_, MASK: _B.or_},
    "lshift": {INTS: _B.shl},
    "rshift": {INTS: _B.ashr},
}
for _name, _forms in _ARITHMETIC.items():
    _lanewise(getattr(operator, f"__{_name}__"), 2, _forms)
    _lanewise(getattr(operator, f"__i{_name}__"), 2, _forms)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _lanewise(getattr(operator, _name), 2, _comparisons(_symbol), MASK)
_lanewise(operator.neg, 1, {FLOATS: _B.fneg})
_lanewise(operator.invert, 1, {MASK: _B.not_})
_lanewise(abs, 1, {FLOATS: _llvm("fabs")})

fma = _lanewise("fma", 3, {FLOATS: _llvm("fmuladd")})  # a·b + c
sqrt = _lanewise("sqrt", 1, {FLOATS: _llvm("sqrt")})
floor = _lanewise("floor", 1, {FLOATS: _llvm("floor")})
maximum = _lanewise("maximum", 2, _choices(">"))  # returns the second operand if either is NaN
minimum = _lanewise("minimum", 2, _choices("<"))  # returns the second operand if either is NaN
bits_of = _lanewise("bits_of", 1, {FLOATS: lambda builder, a: builder.bitcast(a, INTS.vector)}, INTS)
from_bits = _lanewise("from_bits", 1, {INTS: lambda builder, a: builder.bitcast(a, FLOATS.vector)}, FLOATS)
to_float = _lanewise("to_float", 1, {INTS: lambda builder, a: builder.sitofp(a, FLOATS.vector)}, FLOATS)
ones_where = _lanewise("ones_where", 1, {MASK: lambda builder, a: builder.zext(a, INTS.vector)}, INTS)


def _folded(add: Callable[..., Any]) -> Callable[..., Any]:
    """Return a builder of the sum of all lanes, which adds the halves of a vector until one lane is left."""

    def fold(builder: Any, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            low, high = (shuffled(builder, value, value, list(range(start, start + half))) for start in (0, half))
            value = add(builder, low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return fold


def _bitset(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(WIDTH))


total = _lanewise("total", 1, {FLOATS: _folded(_B.fadd)}, types.float32)  # pairwise, in a fixed order
int_total = _lanewise("int_total", 1, {INTS: _folded(_B.add)}, types.int32)
count_lanes = _lanewise(
    "count_lanes", 1, {MASK: lambda b, mask: b.ctpop(b.zext(_bitset(b, mask), ir.IntType(64)))}, types.int64
)
first_lane = _lanewise("first_lane", 1, {FLOATS: lambda b, a: shuffled(b, a, a, [0] * WIDTH)})  # in every lane
# Each of lanes 0 to 6 takes the next one's value. The others stay, so nothing moves between AVX2's registers.
shifted = _lanewise("shifted", 1, {FLOATS: lambda b, a: shuffled(b, a, a, [*range(1, 8), *range(7, WIDTH)])})
any_lane = _lanewise(
    "any_lane", 1, {MASK: lambda b, mask: b.icmp_unsigned("!=", _bitset(b, mask), ir.IntType(WIDTH)(0))}, types.boolean
)


def _lower_splat(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return _as_lanes(context, builder, sig.args[0], values[0], sig.return_type)


def _lower_where(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    lanes = _common_type(sig.args[1:]) or FLOATS
    chosen, other = (_as_lanes(context, builder, sig.args[i], values[i], lanes) for i in (1, 2))
    return _on_each_vector(builder, sig, _B.select, [values[0], chosen, other])


splat = builtin("splat", 1, lambda a: INTS if isinstance(a, types.Integer) else FLOATS, _lower_splat)
where = builtin("where", 3, lambda *kinds: _result_type(kinds, _common_type(kinds[1:]) or FLOATS), _lower_where)
lane_numbers = builtin("lane_numbers", 0, lambda: INTS, lambda *_: INTS.vector(list(range(WIDTH))))
