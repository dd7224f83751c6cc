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

WIDTH = 16

Lanes: TypeAlias = Any


class LanesType(types.Type):
    def __init__(self, dtype: types.Type, element: ir.Type) -> None:
        self.dtype = dtype
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(f"{dtype}x{WIDTH}")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


FLOATS = LanesType(types.float32, ir.FloatType())
INTS = LanesType(types.int32, ir.IntType(32))
MASK = LanesType(types.boolean, ir.IntType(1))


def builtin(function: Any, arity: int, result_of: Callable[..., Any], lower: Callable[..., Any]) -> Any:
    """Register ``function`` with numba through its typing and lowering, which compiles far faster than ``overload``."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            result = result_of(*kinds) if len(kinds) == arity else None
            return None if result is None else signature(result, *kinds)

    infer_global(function, types.Function(infer(Template)))
    if function.__module__.startswith("stillscene"):
        lower_builtin(function, *[types.Any] * arity)(lower)
    else:  # an operator has other meanings, which must stay as they are
        for operands in ((LanesType,), (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            if len(operands) == arity:
                lower_builtin(function, *operands)(lower)
    return function


def compiled_only(name: str) -> Any:
    def placeholder(*_: Any) -> Any:
        raise TypeError(f"{name} exists in compiled kernels only")

    placeholder.__name__ = placeholder.__qualname__ = name
    return placeholder


def call(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def spread(builder: Any, scalar: Any, count: int = WIDTH) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, count)(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), count)([0] * count))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any, lanes: LanesType) -> Any:
    return value if isinstance(kind, LanesType) else spread(builder, context.cast(builder, value, kind, lanes.dtype))


def _common(kinds: tuple[Any, ...]) -> LanesType | None:
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    only = found.pop() if len(found) == 1 else None
    return only if isinstance(only, LanesType) else None


def _lanewise(function: Any, arity: int, forms: dict[LanesType, Callable[..., Any]], gives: Any = None) -> Any:
    """Register a function on vectors. ``forms`` maps each operand type to a builder of its LLVM instructions."""

    def result_of(*kinds: Any) -> Any:
        return (gives or lanes) if (lanes := _common(kinds)) in forms else None

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        lanes: Any = _common(sig.args)
        operands = (_as_lanes(context, builder, *pair, lanes) for pair in zip(sig.args, values, strict=True))
        return forms[lanes](builder, *operands)

    return builtin(compiled_only(function) if isinstance(function, str) else function, arity, result_of, lower)


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *values: call(builder, f"llvm.{name}.v{WIDTH}f32", FLOATS.vector, *values)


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
maximum = _lanewise("maximum", 2, _choices(">"))  # gives the second operand if either is NaN
minimum = _lanewise("minimum", 2, _choices("<"))  # gives the second operand if either is NaN
bits_of = _lanewise("bits_of", 1, {FLOATS: lambda builder, a: builder.bitcast(a, INTS.vector)}, INTS)
from_bits = _lanewise("from_bits", 1, {INTS: lambda builder, a: builder.bitcast(a, FLOATS.vector)}, FLOATS)
to_float = _lanewise("to_float", 1, {INTS: lambda builder, a: builder.sitofp(a, FLOATS.vector)}, FLOATS)
to_int = _lanewise("to_int", 1, {FLOATS: lambda builder, a: builder.fptosi(a, INTS.vector)}, INTS)
ones_where = _lanewise("ones_where", 1, {MASK: lambda builder, a: builder.zext(a, INTS.vector)}, INTS)


def _folded(add: Callable[..., Any]) -> Callable[..., Any]:
    def fold(builder: Any, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            indices = ir.VectorType(ir.IntType(32), half)
            low, high = (builder.shuffle_vector(value, value, indices(list(range(s, s + half)))) for s in (0, half))
            value = add(builder, low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return fold


def _bitset(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(WIDTH))


total = _lanewise("total", 1, {FLOATS: _folded(_B.fadd)}, types.float32)  # pairwise, in a fixed order
int_total = _lanewise("int_total", 1, {INTS: _folded(_B.add)}, types.int32)
any_lane = _lanewise(
    "any_lane", 1, {MASK: lambda b, mask: b.icmp_unsigned("!=", _bitset(b, mask), ir.IntType(WIDTH)(0))}, types.boolean
)


def _lower_splat(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return _as_lanes(context, builder, sig.args[0], values[0], sig.return_type)


def _lower_where(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    chosen, other = (_as_lanes(context, builder, sig.args[i], values[i], sig.return_type) for i in (1, 2))
    return builder.select(values[0], chosen, other)


splat = builtin(compiled_only("splat"), 1, lambda a: INTS if isinstance(a, types.Integer) else FLOATS, _lower_splat)
where = builtin(compiled_only("where"), 3, lambda mask, *values: _common(values) or FLOATS, _lower_where)
lane_numbers = builtin(compiled_only("lane_numbers"), 0, lambda: INTS, lambda *_: INTS.vector(list(range(WIDTH))))
