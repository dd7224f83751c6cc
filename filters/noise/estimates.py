"""The additive noise parameters that a filter fills in when they are left out, and what the user is told of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.parameters import for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.additive import AdditiveNoise, additive_noise
from stillscene.filters.noise.simulation import WHITE

LOW_CONFIDENCE, _NO_NOISE = 0.7, 0.25  # the confidences under which the user is warned


def additive_parameters(found: AdditiveNoise, grows: bool) -> dict[str, Any]:
    """Return an estimate as the fields of a filter."""
    levels = {"a": found.a, "b": found.b} if grows else {"sigma": np.sqrt(found.a).clip(1e-20, 1e30)}
    return {name: tuple(values.tolist()) for name, values in levels.items()} | {"correlation": found.correlation}


def resolve_gaussian(survey: Survey, given: Any) -> dict[str, Any]:
    """Return sigma for each band, and the correlation if the ``given`` filter has one. Estimate what it left out."""
    correlation = getattr(given, "correlation", WHITE)
    if given.sigma:
        found = {"sigma": for_each_band("sigma", given.sigma, survey.bands), "correlation": correlation or WHITE}
    else:
        noise = additive_noise(survey.windows, False, getattr(given, "correlation", None))
        found = additive_parameters(noise, grows=False)
        report_additive(survey, noise, found)
    return {name: value for name, value in found.items() if hasattr(given, name)}


def report_additive(survey: Survey, noise: AdditiveNoise, parameters: dict[str, Any]) -> None:
    """Tell the user what was estimated, how sure that is, and what to do if it is not."""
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
    """Tell whether the median band has about one photon a pixel, or less."""
    pixels = np.concatenate([window.reshape(len(window), -1) for window in windows], axis=1)
    return bool(np.median(np.nansum(pixels, axis=1) / np.isfinite(pixels).sum(axis=1).clip(1) / noise.b) < 1.2)


def _is_negligible(noise: AdditiveNoise, windows: Sequence[np.ndarray]) -> bool:
    """Tell whether most bands' noise is under 1/20 of the step between neighbours, or 1/1000 of their range."""
    verdicts = []
    for band in range(0, len(noise.a), len(noise.a) // 8 + 1):
        values = np.concatenate([window[band].ravel() for window in windows], dtype=float)
        steps = np.concatenate([np.diff(window[band]).ravel() for window in windows], dtype=float)
        values, steps = values[np.isfinite(values)], steps[np.isfinite(steps)]
        if steps.size:
            least_sigma = max(np.median(abs(steps)) / 20, np.ptp(np.quantile(values, [0.05, 0.95])) / 1000)
            verdicts.append(noise.a[band] + noise.b[band] * values.mean() < least_sigma**2)
    return 2 * sum(verdicts) > len(verdicts)


def refuse_complex(subject: str, survey: Survey) -> None:
    """Raise InputError if the scene is complex. ``subject`` names what needs real values."""
    if survey.dtype.kind == "c":
        raise InputError(f"{subject} is for additive noise, and this scene is complex: choose a radar filter")
