"""The types of the ``nl-bayes`` parameters that take one value for all steps, or one for each step."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from stillscene.filters.core.parameters import NUMBER, ODD, listed, one_or_list, whole_if_text
from stillscene.filters.nl_bayes.settings import Shape

_STEPS = Field(min_length=1, max_length=4), BeforeValidator(listed)
Patches = Annotated[
    tuple[Annotated[int, Field(ge=3, le=9), ODD], ...], *_STEPS, one_or_list({"type": "integer", "enum": [3, 5, 7, 9]})
]
Searches = Annotated[
    tuple[Annotated[int, Field(ge=3, le=63), ODD], ...],
    *_STEPS,
    one_or_list({"type": "integer", "minimum": 3, "maximum": 63}),
]
Groups = Annotated[
    tuple[Annotated[int, Field(ge=2, le=512)], ...],
    *_STEPS,
    one_or_list({"type": "integer", "minimum": 2, "maximum": 512}),
]
Betas = Annotated[
    tuple[Annotated[float, Field(ge=0.01, le=10), NUMBER], ...],
    *_STEPS,
    one_or_list({"type": "number", "minimum": 0.01, "maximum": 10}),
]
Masks = Annotated[
    tuple[Annotated[Literal[1, 3, 5, 7, 9, "pasteboost"], BeforeValidator(whole_if_text)], ...],
    *_STEPS,
    one_or_list({"enum": [1, 3, 5, 7, 9, "pasteboost"]}),
]
Shapes = Annotated[tuple[Shape, ...], *_STEPS, one_or_list({"type": "string", "enum": list(get_args(Shape))})]
