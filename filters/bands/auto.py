"""Choose a filter and a noise model from the scene itself. Where the evidence is split, ask."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.additive import cautious_noise, poisson_gaussian_noise
from stillscene.filters.noise.patch_spectra import SIDE, PatchSpectra, patch_spectra
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.radar.radiometry import domain_and_reason

_RADAR_WORDS = re.compile(
    r"(?<![a-z])(sentinel-?1|sar|slc|grd|radarsat|terrasar|(sigma|gamma|beta)_?(0|nought)|backscatter|[hv]{2})(?![a-z])",
    re.IGNORECASE,
)
_BY_PARAMETER = {
    "looks": "sar-bayes",
    "domain": "sar-bayes",
    "balance": "nl-insar",
    "sigma": "nl-bayes",
    "a": "nl-bayes",
    "b": "nl-bayes",
    "noise": "nl-bayes",
}
_FAINT = 0.07  # the deviation over the mean; speckle that faint has fifty looks or more


def choose_filter(survey: Survey, parameters: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The filter's name and parameters. The survey notes why."""
    name, added, reason = _choice(survey, parameters)
    survey.notes.append(f"chose {name}, as {reason}")
    return name, added | dict(parameters)


def _choice(survey: Survey, parameters: Mapping[str, Any]) -> tuple[str, dict[str, Any], str]:
    if survey.dtype.kind == "c":
        if survey.bands != 2 or "looks" in parameters:
            return "sar-bayes", {}, "the scene is complex"
        if (coherence := _coherence(survey)) > 0.4 or "balance" in parameters:
            return "nl-insar", {}, f"the two complex images have a coherence of {coherence:.2f}"
        raise InputError(
            f"the two complex images have a coherence of only {coherence:.2f}: give --filter nl-insar if they are an "
            "interferometric pair, or --filter sar-bayes if they are two polarisations"
        )
    for key in sorted(parameters.keys() & _BY_PARAMETER.keys()):
        return _BY_PARAMETER[key], {}, f"{key} was given"
    if word := _RADAR_WORDS.search(survey.labels):
        return "sar-bayes", {}, f"the metadata says '{word[0]}'"
    if survey.units and (stated := domain_and_reason(survey))[1].startswith("the units"):
        return "sar-bayes", {}, stated[1]
    return _by_noise(survey)


def _by_noise(survey: Survey) -> tuple[str, dict[str, Any], str]:
    band = max(range(survey.bands), key=lambda band: sum(np.isfinite(window[band]).sum() for window in survey.windows))
    windows = [window[band] for window in survey.windows]
    blocks, skew, power = patch_spectra(windows), _skew(windows), None
    if domain_and_reason(survey)[0] == "db" and blocks.level.min() > -70 and np.quantile(blocks.level, 0.99) < 45:
        if skew < -0.1 or (np.quantile(blocks.level, 0.9) < 0 and skew < 0.1):
            return "sar-bayes", {}, "the values look like decibels"
        if np.median(blocks.level) < -3:
            raise _ambiguous("the values could be decibels, but their noise has no dark tail")
    elif np.quantile(blocks.level, 0.25) > 0:
        relative = patch_spectra(windows, relative=True)
        variance, correlation = cautious_noise(relative)
        variation = variance**0.5
        power, is_clipped = _growth(relative, correlation), np.mean([np.mean(window == 0) for window in windows]) > 0.01
        if variation > _FAINT:
            if power is None and not is_clipped and skew > 0.45 * variation + 0.03:
                if skew < 1.4 * variation:
                    raise _ambiguous("the scene is too uniform to tell amplitude speckle from photon noise")
                return "sar-bayes", {}, "the noise has speckle's bright tail"
            if power is not None and power > 1.55:
                return "sar-bayes", {}, "the noise is in proportion to the signal"
            if power is not None and power > 1.3:
                raise _ambiguous(
                    "the noise grows with the signal faster than photon noise does, and slower than speckle"
                )
    a, b, _ = poisson_gaussian_noise(windows)
    dark, bright = a + b * np.quantile(blocks.level, [0.05, 0.95])
    if bright > 1.6 * dark and (power or 0) > 0.3:
        return "nl-bayes", {"noise": "poisson-gaussian"}, "the noise grows with the signal as photon noise does"
    return "nl-bayes", {"noise": "gaussian"}, "the noise hardly depends on the signal"


def _ambiguous(evidence: str) -> InputError:
    return InputError(
        f"cannot choose a filter, as {evidence}: give --filter sar-bayes for radar, or --filter nl-bayes for optical"
    )


def _growth(relative: PatchSpectra, correlation: Correlation) -> float | None:
    """The power of the signal that the noise's variance follows, if the scene has the range to tell."""
    flattest = [level.flattest() for level in relative.by_level(12)]
    lowest = 3 if min(correlation) > 0.3 else 9  # the highest frequencies that still hold noise
    is_high = np.add.outer(np.arange(SIDE), np.arange(SIDE)) > lowest
    signal = np.log([flat.level.mean() for flat in flattest])
    noise = np.log([flat.power[:, is_high].mean() + 1e-30 for flat in flattest])
    bright, dark = np.nonzero(np.subtract.outer(signal, signal) > np.log(1.3))
    if len(dark) < 2 or np.ptp(signal) < np.log(1.6):
        return None
    return 2 + float(np.quantile((noise[bright] - noise[dark]) / (signal[bright] - signal[dark]), 0.6))


def _skew(windows: list[np.ndarray]) -> float:
    """Of the pixels in a small square about their mean: the median over squares, so that edges do not count."""
    squares = np.concatenate(
        [
            w[: len(w) // 8 * 8, : w.shape[1] // 8 * 8].reshape(len(w) // 8, 8, -1, 8).swapaxes(1, 2).reshape(-1, 64)
            for w in windows
            if min(w.shape) >= 8
        ]
        or [np.empty((0, 64))]
    )
    gaps = squares[squares.std(axis=1, dtype=float) > 0].astype(float)
    gaps -= gaps.mean(axis=1, keepdims=True)
    return float(np.median(np.mean(gaps**3, axis=1) / gaps.std(axis=1) ** 3)) if len(gaps) else 0.0


def _coherence(survey: Survey) -> float:
    """Over 5×5 pixels, in which two unrelated images show about 0.2."""
    found = []
    for first, second in map(np.nan_to_num, survey.windows):
        cross, power = (
            abs(uniform_filter(first * second.conj(), 5)),
            uniform_filter(abs(first) ** 2.0, 5) * uniform_filter(abs(second) ** 2.0, 5).astype(float),
        )
        found.append(cross[power > 0] / np.sqrt(power[power > 0]))
    return float(np.median(values)) if (values := np.concatenate(found)).size else 0.0
