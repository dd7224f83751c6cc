"""Parameter types that several filters share, with their validation and JSON schemas."""

from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from stillscene.filters.core.errors import InputError


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _within_float32(value: float) -> float:
    if not 1e-30 <= value <= 1e30:
        raise ValueError("it should be between 1e-30 and 1e30")
    return value


def _odd(value: int) -> int:
    if value % 2 == 0:
        raise ValueError(f"it should be odd, such as {value - 1} or {value + 1}")
    return value


def whole_if_text(value: Any) -> Any:
    """Convert digits to an int, because pydantic does not match ``"4"`` with ``Literal[4]``."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def listed(value: Any) -> tuple[Any, ...]:
    """Return a tuple made from one value, a sequence, an array, or text such as ``"27,25"``."""
    if isinstance(value, str):
        return tuple(part.strip(" '\"") for part in value.strip("[]() ").split(","))
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def one_or_list(item: dict[str, Any]) -> WithJsonSchema:
    """Declare the JSON schema of a parameter that takes one ``item`` or a list of them."""
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item, "minItems": 1}]})


NUMBER = BeforeValidator(_not_boolean)
ODD = AfterValidator(_odd)
Positive: TypeAlias = Annotated[float, Field(gt=0), NUMBER, AfterValidator(_within_float32)]

_SEVERAL = Field(min_length=1), BeforeValidator(listed)
PerBand: TypeAlias = Annotated[tuple[Annotated[float, NUMBER], ...], *_SEVERAL, one_or_list({"type": "number"})]
PositivePerBand: TypeAlias = Annotated[
    tuple[Positive, ...], *_SEVERAL, one_or_list({"type": "number", "exclusiveMinimum": 0})
]
NonNegativePerBand: TypeAlias = Annotated[
    tuple[Annotated[float, Field(ge=0), NUMBER], ...], *_SEVERAL, one_or_list({"type": "number", "minimum": 0})
]


def _pair(value: Any) -> tuple[Any, ...]:
    """Make a (vertical, horizontal) pair from two values, or from one that stands for both."""
    values = listed(value)
    return values * 2 if len(values) == 1 else values


_LagOne: TypeAlias = Annotated[float, Field(ge=-0.5, le=0.9), NUMBER]
_LAG_ONE_SCHEMA = one_or_list({"type": "number", "minimum": -0.5, "maximum": 0.9})
NoiseCorrelation: TypeAlias = Annotated[
    Annotated[tuple[_LagOne, _LagOne], BeforeValidator(_pair), _LAG_ONE_SCHEMA] | None,
    Field(
        description="The correlation of the noise between adjacent pixels: vertical, then horizontal. Left out, it is "
        "estimated along with the noise level. If that level is given it is zero, except in `sar-bayes`, `sar-stack` "
        "and `sar-matrix`, which always estimate it."
    ),
]
_LOOKS_SCHEMA = one_or_list({"type": "number", "minimum": 0.3, "maximum": 10_000})
Looks: TypeAlias = Annotated[
    Annotated[tuple[Annotated[float, Field(ge=0.3, le=10_000), NUMBER], ...], *_SEVERAL, _LOOKS_SCHEMA] | None,
    Field(description="The equivalent number of looks, one for all bands or one for each. Estimated if left out."),
]
Sigma: TypeAlias = Annotated[
    PositivePerBand | None,
    Field(
        description="The standard deviation of Gaussian noise in the scene's stored units, one for all bands or one "
        "for each. Estimated if left out."
    ),
]


def for_each_band(name: str, values: tuple[float, ...], bands: int) -> tuple[float, ...]:
    """Return one value for each band, repeating a single value. Raises ``InputError`` for any other count."""
    if len(values) not in (1, bands):
        count = f"{bands} bands" if bands > 1 else f"{bands} band"
        cure = "give one value, or one for each band, and write decimals with a point"
        raise InputError(f"{name} has {len(values)} values but the scene has {count}: {cure}", option=name)
    return values * (bands // len(values))
