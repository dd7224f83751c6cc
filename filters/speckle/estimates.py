"""The speckle parameters that a filter fills in when they are left out: domain, looks, correlation and floor."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Domain
from stillscene.filters.core.parameters import for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.speckle.looks import speckle_noise
from stillscene.filters.speckle.noise_floor import noise_floor, speckle_above
from stillscene.filters.speckle.radiometry import intensity_of

Measure: TypeAlias = Callable[[Sequence[np.ndarray]], tuple[Any, ...]]  # one band's parameters, then its correlation


def measured(survey: Survey, measure: Measure) -> tuple[Any, ...]:
    """Measure each band, and return each parameter as a tuple over the bands, followed by one correlation.

    A product's bands are resampled alike, so they share the median correlation. A band with nothing to measure takes
    the others' medians.
    """
    found: dict[int, tuple[Any, ...]] = {}
    for band in range(survey.bands):
        try:
            *values, correlation = measure([window[band] for window in survey.windows])
            found[band] = *values, *correlation
        except InputError:
            if band == survey.bands - 1 and not found:
                raise
    typical = tuple(np.median(list(found.values()), axis=0).tolist())
    return *zip(*(found.get(band, typical)[:-2] for band in range(survey.bands)), strict=True), typical[-2:]


def _resolve_looks(survey: Survey, measure: Measure, given: Any) -> dict[str, Any]:
    """Return the looks of the filter ``given``, and its correlation if that was left out. Measure what is unknown."""
    looks, correlation = (given.looks, WHITE) if given.looks else measured(survey, measure)
    found = {"looks": for_each_band("looks", looks, survey.bands)}
    if getattr(given, "correlation", WHITE) is None:
        found["correlation"] = correlation
    if not given.looks:
        for name, values in found.items():
            survey.note_estimate(name, values)
    return found


def resolve_speckle(survey: Survey, given: Any) -> dict[str, Any]:
    """Return the domain, the looks, the correlation and, for a filter that has one, the floor.

    With the looks given no pixel is read, and a floor that was left out is left to ``fit_to_sample``.
    """
    domain = resolve_domain(survey, given.domain)
    found: dict[str, Any] = {"domain": domain}
    if not hasattr(given, "floor"):
        return found | _resolve_looks(survey, partial(speckle_noise, domain=domain), given)
    if survey.dtype.kind == "c" and any(given.floor or ()):
        raise InputError("no noise can have been subtracted from a complex scene: leave floor out")
    if given.floor or survey.dtype.kind == "c":
        found["floor"] = for_each_band("floor", given.floor or (0.0,), survey.bands)
    elif not given.looks:
        found["floor"] = tuple(
            noise_floor([intensity_of(window[band], domain) for window in survey.windows])
            for band in range(survey.bands)
        )
        if any(found["floor"]):
            survey.note_estimate("floor", found["floor"])
    floors = iter(found.get("floor", ()))  # the bands are measured in turn

    def measure(windows: Sequence[np.ndarray]) -> tuple[float, Correlation]:
        return speckle_above(next(floors), [intensity_of(window, domain) for window in windows])

    return found | _resolve_looks(survey, measure, given)


def resolve_domain(survey: Survey, domain: Domain | None) -> Domain:
    """Return the domain that was given, or else the one that the bands' meanings state."""
    if survey.dtype.kind == "c" and domain not in (None, "intensity"):
        raise InputError(f"a complex scene gives intensity, not {domain}: leave domain out")
    if domain is None:
        domain = next((meaning.domain for meaning in survey.meanings), None) or "intensity"
        survey.notes.append(f"assumed domain = {domain}")
    return domain
