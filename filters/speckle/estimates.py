"""The speckle parameters that a filter fills in when they are left out: domain, looks, correlation and floor."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Domain
from stillscene.filters.core.parameters import for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.speckle.map import Speckle, scene_speckle
from stillscene.filters.speckle.radiometry import intensity_of


class BandsSpeckle(NamedTuple):
    """The speckle of several bands. A product's bands are resampled alike, so they share one spectrum."""

    looks: tuple[float, ...]
    floors: tuple[float, ...]
    correlation: Correlation
    obliquity: float


def bands_speckle(
    windows: Sequence[np.ndarray], looks: Sequence[float] | None = None, floors: Sequence[float] | None = None
) -> BandsSpeckle:
    """Estimate the speckle of each band from (band, y, x) windows of intensity. The looks or floors may be known.

    A band with nothing to measure takes the others' medians. If no band has anything, the looks must be known.
    """
    count, found = len(windows[0]), {}
    for band in range(count):
        try:
            known = looks[band] if looks else None, floors[band] if floors else None
            found[band] = scene_speckle([each[band] for each in windows], *known)
        except InputError:
            if band == count - 1 and not found and not looks:
                raise
    typical = Speckle(*np.median(list(found.values()) or [Speckle(1)], axis=0).tolist())
    each = [found.get(band, typical._replace(floor=0.0)) for band in range(count)]
    looks, floors = looks or [band.looks for band in each], floors or [band.floor for band in each]
    return BandsSpeckle(tuple(looks), tuple(floors), typical.correlation, typical.obliquity)


def resolve_speckle(survey: Survey, given: Any) -> dict[str, Any]:
    """Return the domain and the looks of the filter ``given``, and those of its other figures that were left out.

    With the looks given no pixel is read: the correlation is zero, and the floor is left to ``fit_to_sample``.
    """
    domain, floor = resolve_domain(survey, given.domain), getattr(given, "floor", (0.0,))
    if survey.dtype.kind == "c":
        if any(floor or ()):
            raise InputError("no noise can have been subtracted from a complex scene: leave floor out", option="floor")
        floor = (0.0,)
    floor = floor and for_each_band("floor", floor, survey.bands)
    found = {"domain": domain, "floor": floor}
    left_out: dict[str, Any] = {"correlation": WHITE}
    if given.looks:
        found["looks"] = for_each_band("looks", given.looks, survey.bands)
    else:
        speckle = bands_speckle([intensity_of(window, domain) for window in survey.windows], None, floor)
        left_out = {"looks": speckle.looks, "floor": speckle.floors, "correlation": speckle.correlation}
        left_out = {name: values for name, values in left_out.items() if getattr(given, name, ()) is None}
        for name, values in left_out.items():
            if name != "floor" or any(values):
                survey.note_estimate(name, values)
        left_out |= {"obliquity": speckle.obliquity} if "correlation" in left_out else {}
    found |= {name: value for name, value in left_out.items() if getattr(given, name, ()) is None}
    return {name: value for name, value in found.items() if hasattr(given, name)}


def resolve_domain(survey: Survey, domain: Domain | None) -> Domain:
    """Return the domain that was given, or else the one that the bands' meanings state."""
    if survey.dtype.kind == "c" and domain not in (None, "intensity"):
        raise InputError(f"a complex scene gives intensity, not {domain}: leave domain out")
    if domain is None:
        domain = next((meaning.domain for meaning in survey.meanings), None) or "intensity"
        survey.notes.append(f"assumed domain = {domain}")
    return domain
