"""Noise parameters for a whole scene: what ``estimate_noise`` answers, and what a filter fills in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Domain
from stillscene.filters.core.parameters import for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.additive import AdditiveNoise, additive_noise
from stillscene.filters.noise.noise_floor import noise_floor, speckle_above
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.speckle import speckle_noise
from stillscene.filters.radar.radiometry import intensity_of

LOW_CONFIDENCE, _NO_NOISE = 0.7, 0.25
Measure: TypeAlias = Callable[[Sequence[np.ndarray]], tuple[Any, ...]]  # one band's parameters, then its correlation


@dataclass(frozen=True)
class GaussianNoise:
    sigma: Any
    correlation: Correlation


@dataclass(frozen=True)
class PoissonGaussianNoise:
    """The variance is a + b·signal."""

    a: Any
    b: Any
    correlation: Correlation


@dataclass(frozen=True)
class SpeckleNoise:
    looks: Any
    correlation: Correlation


MODELS = "gaussian", "poisson-gaussian", "speckle"


def estimate(survey: Survey, model: str) -> GaussianNoise | PoissonGaussianNoise | SpeckleNoise:
    """Measures each band of the survey. For speckle, each is taken in the domain that its meaning gives."""

    def by_band(values: Sequence[float]) -> Any:
        return float(values[0]) if survey.bands == 1 else tuple(map(float, values))

    if model == "speckle":
        read, domains = survey.read, [meaning.domain or "intensity" for meaning in survey.meanings]
        survey = replace(
            survey, read=lambda boxes: [np.stack(list(map(intensity_of, each, domains))) for each in read(boxes)]
        )
        looks, correlation = measured(survey, lambda windows: speckle_above(noise_floor(windows), windows))
        return SpeckleNoise(by_band(looks), correlation)
    refuse_complex(f"the {model} model", survey)
    found = additive_noise(survey.windows, grows=model != "gaussian")
    if model == "gaussian":
        return GaussianNoise(by_band(np.sqrt(found.a).tolist()), found.correlation)
    return PoissonGaussianNoise(by_band(found.a.tolist()), by_band(found.b.tolist()), found.correlation)


def additive_parameters(found: AdditiveNoise, grows: bool) -> dict[str, Any]:
    """Gives an estimate as the fields of a filter."""
    levels = {"a": found.a, "b": found.b} if grows else {"sigma": np.sqrt(found.a).clip(1e-20, 1e30)}
    return {name: tuple(values.tolist()) for name, values in levels.items()} | {"correlation": found.correlation}


def resolve_gaussian(survey: Survey, given: Any) -> dict[str, Any]:
    """Gives sigma for each band, and the correlation if the filter has one, measuring what was left out."""
    correlation = getattr(given, "correlation", WHITE)
    if given.sigma:
        found = {"sigma": for_each_band("sigma", given.sigma, survey.bands), "correlation": correlation or WHITE}
    else:
        noise = additive_noise(survey.windows, False, getattr(given, "correlation", None))
        report_additive(survey, noise, found := additive_parameters(noise, grows=False))
    return {name: value for name, value in found.items() if hasattr(given, name)}


def report_additive(survey: Survey, noise: AdditiveNoise, parameters: dict[str, Any]) -> None:
    """Tells the user what was estimated, how sure that is, and what to do if it is not."""
    for name, values in parameters.items():
        survey.note_estimate(name, values)
    survey.confidence = float(np.median(noise.confidence))
    if noise.is_counted and _has_few_photons(noise, survey.windows):
        survey.warn(
            "there is about one photon a pixel or less, so the result is up to a twentieth of a photon too dark: bin "
            "the pixels first if the mean matters"
        )
    if survey.confidence < _NO_NOISE or _is_negligible(noise, survey.windows):
        survey.warn(
            "the scene shows next to no noise that can be told from its texture, so it is left nearly as it is: give "
            "sigma and correlation if you know them"
        )
    elif survey.confidence < LOW_CONFIDENCE:
        survey.warn(
            "even the quietest parts of the scene hold texture, so less is removed than may be noise: give sigma, or "
            "a scene with some flat ground such as water"
        )


def _has_few_photons(noise: AdditiveNoise, windows: Sequence[np.ndarray]) -> bool:
    pixels = np.concatenate([window.reshape(len(window), -1) for window in windows], axis=1)
    return bool(np.median(np.nansum(pixels, axis=1) / np.isfinite(pixels).sum(axis=1).clip(1) / noise.b) < 1.2)


def _is_negligible(noise: AdditiveNoise, windows: Sequence[np.ndarray]) -> bool:
    """Whether most bands' noise is under a twentieth of the step between neighbours, or a thousandth of their range."""
    verdicts = []
    for band in range(0, len(noise.a), len(noise.a) // 8 + 1):
        values, steps = (
            (flat := np.concatenate([each.ravel() for each in planes]).astype(float))[np.isfinite(flat)]
            for planes in ([window[band] for window in windows], [np.diff(window[band]) for window in windows])
        )
        if steps.size:
            variance = noise.a[band] + noise.b[band] * values.mean()
            verdicts.append(
                variance < max(np.median(abs(steps)) / 20, np.ptp(np.quantile(values, [0.05, 0.95])) / 1000) ** 2
            )
    return 2 * sum(verdicts) > len(verdicts)


def measured(survey: Survey, measure: Measure) -> tuple[Any, ...]:
    """Gives each parameter as a tuple over the bands, then one correlation: a product's bands are resampled alike.

    A band with nothing to measure takes the others' median.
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


def resolve(survey: Survey, measure: Measure, given: Any, *names: str) -> dict[str, Any]:
    """Gives the named parameters of the filter ``given``, and its correlation, measuring those that were left out."""
    if getattr(given, names[0]):
        found = {name: for_each_band(name, getattr(given, name), survey.bands) for name in names} | {
            "correlation": WHITE
        }
        estimated = {}
    else:
        estimated = found = dict(zip((*names, "correlation"), measured(survey, measure), strict=True))
    if getattr(given, "correlation", WHITE) is not None:
        del found["correlation"]
    for name, values in estimated.items():
        survey.note_estimate(name, values)
    return found


def resolve_speckle(survey: Survey, given: Any) -> dict[str, Any]:
    """Gives the domain, the looks, the correlation and, for a filter that has one, the floor.

    With the looks given no pixel is read, and a floor that was left out is left to ``fit_to_sample``.
    """
    domain = resolve_domain(survey, given.domain)
    found: dict[str, Any] = {"domain": domain}
    if not hasattr(given, "floor"):
        return found | resolve(survey, partial(speckle_noise, domain=domain), given, "looks")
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

    return found | resolve(survey, measure, given, "looks")


def resolve_domain(survey: Survey, domain: Domain | None) -> Domain:
    if survey.dtype.kind == "c" and domain not in (None, "intensity"):
        raise InputError(f"a complex scene gives intensity, not {domain}: leave domain out")
    if domain is None:
        domain = next((meaning.domain for meaning in survey.meanings), None) or "intensity"
        survey.notes.append(f"assumed domain = {domain}")
    return domain


def refuse_complex(subject: str, survey: Survey) -> None:
    if survey.dtype.kind == "c":
        raise InputError(f"{subject} is for additive noise, and this scene is complex: choose a radar filter")
