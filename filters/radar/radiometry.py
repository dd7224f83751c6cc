"""Radar values as stored, and the intensity that speckle filters work on."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from stillscene.filters.core.geometry import Block, Pixels
from stillscene.filters.core.holes import filled
from stillscene.filters.core.survey import Survey

Domain: TypeAlias = Literal["intensity", "amplitude", "db"]
DOMAINS = get_args(Domain)
DARKEST, BRIGHTEST = np.float32(1e-30), np.float32(1e17)  # squares and weighted sums stay within float32

_UNITS: dict[str, Domain] = {
    "db": "db",
    "decibel": "db",
    "amplitude": "amplitude",
    "intensity": "intensity",
    "power": "intensity",
    "linear": "intensity",
}


def intensity_of(pixels: np.ndarray, domain: Domain) -> Pixels:
    with np.errstate(over="ignore"):
        if np.iscomplexobj(pixels):
            intensity = np.square(pixels.real) + np.square(pixels.imag)
        elif domain == "db":
            intensity = np.exp(pixels * np.float32(np.log(10) / 10))
        else:
            intensity = np.square(pixels) if domain == "amplitude" else pixels
    return np.clip(intensity, -BRIGHTEST, BRIGHTEST)


def in_domain(intensity: Pixels, domain: Domain) -> Pixels:
    if domain == "db":
        return np.log(np.maximum(intensity, DARKEST)) * np.float32(10 / np.log(10))
    intensity = np.maximum(intensity, 0)
    return np.sqrt(intensity) if domain == "amplitude" else intensity


def assumed_domain(survey: Survey) -> Domain:
    """From the metadata, else by convention; the survey notes which."""
    domain, reason = domain_and_reason(survey)
    survey.notes.append(f"assumed domain = {domain}, as {reason}")
    return domain


def domain_and_reason(survey: Survey) -> tuple[Domain, str]:
    if survey.dtype.kind == "c":
        return "intensity", "the scene is complex"
    words = "".join(letter if letter.isalpha() else " " for letter in (survey.units or "").lower()).split()
    for word, domain in _UNITS.items():
        if word in words or f"{word}s" in words:
            return domain, f"the units are '{survey.units}'"
    if survey.dtype.kind in "iu":
        return "amplitude", "the values are integers"
    values = np.concatenate([window[np.isfinite(window)] for window in survey.windows])
    # Noise subtraction leaves negative intensities too, but only slight ones.
    if np.sum(values < 0) > 0.1 * values.size and -values[values < 0].mean() > max(0.25 * abs(values).mean(), 1):
        return "db", "many values are negative"
    return "intensity", "the values are floats"


def positive(intensity: Block, radius: int) -> Block:
    """For taking ratios. A hole takes its neighbours' mean, and a value of zero or less a tenth of it."""
    dark = intensity.pixels <= 0
    pixels = filled(np.where(dark, np.float32(np.nan), intensity.pixels), radius)
    pixels[dark] *= np.float32(0.1)
    return intensity.with_pixels(np.maximum(pixels, DARKEST, out=pixels)).cropped(intensity.inner(radius))
