"""How options are declared: as the fields of a model, from which the flags, REST inputs and web form are all made.

A field's docstring is its help text, and its type gives its choices and bounds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import option
from stillscene.filters.core.record import Record

Model = TypeVar("Model", bound=BaseModel)


class OptionSet(Record):
    """The base of a model whose fields are options. A field without a docstring is not offered to users."""

    model_config = ConfigDict(use_attribute_docstrings=True)


@dataclass(frozen=True)
class Offered:
    """An annotation for an option that needs more than its name, type and docstring say."""

    metavar: str | None = None  # what stands for the value in the command's help
    flag: str | None = None  # the flag's name, if it is not the field's
    repeats: bool = False  # the flag may be given several times, and the field is handed all the values
    for_arrays: bool = False  # it is also a keyword of ``stillscene.denoise``
    changes_result: bool = True  # if not, a result that was made with another value still counts as done


def offered(model: type[BaseModel]) -> dict[str, Offered]:
    """Return the options of ``model`` that users may set, by name."""
    return {
        name: next((each for each in field.metadata if isinstance(each, Offered)), Offered())
        for name, field in model.model_fields.items()
        if field.description
    }


def checked(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Return a ``model`` made from a user's values, or raise ``InputError`` for the first that cannot be used."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            raise cause from None
        name = str(problem["loc"][0])
        given = option(name, f"{problem['input']!s:.60}")
        raise InputError(f"{given} is not allowed: {reason_of(problem)}", option=name) from None


def reason_of(problem: Mapping[str, Any]) -> str:
    """Return pydantic's reason for refusing a value, worded to follow the value's name."""
    return problem["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
