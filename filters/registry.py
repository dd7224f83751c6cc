"""The filters by name, built in or from plug-ins, and how one is made from a user's parameters."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError

from stillscene.filters.core.errors import InputError, suggestion
from stillscene.filters.core.filter import Filter

_BUILT_IN = {
    "nl-bayes": "stillscene.filters.nl_bayes.model:NlBayes",
    "sar-bayes": "stillscene.filters.sar_bayes.model:SarBayes",
    "sar-stack": "stillscene.filters.joint.sar_stack:SarStack",
    "sar-matrix": "stillscene.filters.joint.sar_matrix:SarMatrix",
    "ppb": "stillscene.filters.likelihood.ppb:Ppb",
    "nl-means": "stillscene.filters.likelihood.ppb:NlMeans",
    "nl-sar": "stillscene.filters.likelihood.ppb:NlSar",
    "nl-insar": "stillscene.filters.likelihood.insar:NlInsar",
    "lattice": "stillscene.filters.lattice.model:Lattice",
    "lee": "stillscene.filters.local.lee:Lee",
    "lee-sigma": "stillscene.filters.local.lee_sigma:LeeSigma",
    "quegan-yu": "stillscene.filters.joint.quegan_yu:QueganYu",
    "goldstein": "stillscene.filters.local.goldstein:Goldstein",
    "willman": "stillscene.filters.local.willman:Willman",
    "kuan": "stillscene.filters.local.adaptive:Kuan",
    "frost": "stillscene.filters.local.adaptive:Frost",
    "gamma-map": "stillscene.filters.local.adaptive:GammaMap",
    "boxcar": "stillscene.filters.local.baselines:Boxcar",
    "median": "stillscene.filters.local.baselines:Median",
}


class UnknownFilterError(InputError):
    """The error for a name that no filter has."""


@cache
def _homes() -> dict[str, str]:
    """Return the import path of each filter's class, by name. A plug-in cannot replace a built-in filter."""
    added = {point.name: point.value for point in entry_points(group="stillscene.filters")}
    return _BUILT_IN | {name: home for name, home in added.items() if name not in _BUILT_IN}


def filter_names() -> list[str]:
    """Return the names of the built-in filters, then those of the plug-ins."""
    return list(_homes())


def is_auto(name: str) -> bool:
    """Tell whether ``name`` is ``auto``, which asks for a filter to be chosen."""
    return str(name).strip().lower() == "auto"


def filter_class(name: str) -> type[Filter]:
    """Return the class of the named filter, or raise ``UnknownFilterError``. Case is ignored, and ``_`` is ``-``."""
    home = _homes().get(str(name).strip().lower().replace("_", "-"))
    if home is None:
        raise UnknownFilterError(f"unknown filter '{name}': {suggestion(str(name), _homes())}")
    return resolve_name(home)


def make_filter(name: str, parameters: Mapping[str, Any]) -> Filter:
    """Return the named filter with these parameters, or raise ``InputError`` for the first that is wrong.

    Values may be text, as the command line gives them: ``"4.6"``, ``"true"``, ``"27,25"``.
    """
    kind = filter_class(name)
    try:
        return kind.model_validate({key: _as_spelt(kind, key, value) for key, value in parameters.items()})
    except ValidationError as error:
        raise InputError(f"{kind.name}: {_first_problem(error, kind, parameters)}") from None


def _as_spelt(kind: type[Filter], key: str, value: Any) -> Any:
    """Return ``value`` with each word among the parameter's choices in the case that the filter declares it in."""
    if isinstance(value, list | tuple):
        return type(value)(_as_spelt(kind, key, each) for each in value) if type(value) in (list, tuple) else value
    if not isinstance(value, str) or key not in kind.model_fields:
        return value
    choices = list(_words_of(kind.model_fields[key].annotation))
    spelt = {word.lower(): word for word in choices} | {word: word for word in choices}
    return ",".join(spelt.get(part, spelt.get(part.strip().lower(), part)) for part in value.split(","))


def _words_of(annotation: Any) -> Iterator[str]:
    """Yield the strings of every ``Literal`` within a type annotation."""
    for each in get_args(annotation):
        yield from [each] if get_origin(annotation) is Literal and isinstance(each, str) else _words_of(each)


def _first_problem(error: ValidationError, kind: type[Filter], parameters: Mapping[str, Any]) -> str:
    """Return the first of pydantic's complaints as one line that names the parameter and its value."""
    problem = error.errors()[0]
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should", 1)
    if not problem["loc"]:
        return reason
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        return f"unknown parameter '{key}': {suggestion(key, kind.model_fields)}"
    return f"{key}={parameters.get(key)!r:.60} is not allowed: {reason}"
