"""The types of the ``nl-bayes`` parameters that take one value for all steps, or one for each step."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from stillscene.filters.core.parameters import NUMBER, ODD, listed, one_or_list, whole_if_text
from stillscene.filters.nl_bayes.settings import Shape

_STEPS = Field(min_length=1, max_length=4), BeforeValidator(listed)


def _between(kind: str, least: float, most: float) -> Any:
    """Return the JSON schema of one number of this kind, or a list of them."""
    return one_or_list({"type": kind, "minimum": least, "maximum": most})


Patches = Annotated[
    tuple[Annotated[int, Field(ge=3, le=9), ODD], ...], *_STEPS, one_or_list({"type": "integer", "enum": [3, 5, 7, 9]})
]
Searches = Annotated[tuple[Annotated[int, Field(ge=3, le=63), ODD], ...], *_STEPS, _between("integer", 3, 63)]
Groups = Annotated[tuple[Annotated[int, Field(ge=2, le=512)], ...], *_STEPS, _between("integer", 2, 512)]
Betas = Annotated[tuple[Annotated[float, Field(ge=0.01, le=10), NUMBER], ...], *_STEPS, _between("number", 0.01, 10)]
Masks = Annotated[
    tuple[Annotated[Literal[1, 3, 5, 7, 9, "pasteboost"], BeforeValidator(whole_if_text)], ...],
    *_STEPS,
    one_or_list({"enum": [1, 3, 5, 7, 9, "pasteboost"]}),
]
Shapes = Annotated[tuple[Shape, ...], *_STEPS, one_or_list({"type": "string", "enum": list(get_args(Shape))})]
