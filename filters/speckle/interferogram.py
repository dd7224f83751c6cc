"""An interferogram from what a scene holds of it, and its coherence where the two images are not known."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter
from scipy.special import hyp2f1

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.parameters import Positive
from stillscene.filters.core.survey import Survey

Period: TypeAlias = Annotated[
    Positive | None,
    Field(description="What a whole turn is in a wrapped phase, such as 360 for degrees. Left out, its range says."),
]


def phase_period(survey: Survey, name: str, given: float | None) -> float:
    """Gives what a whole turn is in a real band: 2π for radians, 360 for degrees, or all of an integer type."""
    if survey.bands != 1:
        raise InputError(
            f"{name} needs two complex images, an interferogram or a wrapped phase, and got {survey.bands} of type "
            f"{survey.dtype}: give one of those"
        )
    if given:
        return given
    values = np.concatenate([window[np.isfinite(window)] for window in survey.windows])
    span, is_named = (
        float(np.ptp(values)) if values.size else 0.0,
        all(each.quantity == "phase" for each in survey.meanings),
    )
    if (
        span <= 2.002 * math.pi
        and "deg" not in (survey.units or "").lower()
        and (is_named or values.min(initial=0) < 0)
    ):
        return 2 * math.pi
    if is_named and (period := next((each for each in (256, 360, 65_536) if 0.97 * each < span <= each * 1.001), None)):
        return period
    if is_named and "deg" in (survey.units or "").lower():
        return 360
    raise InputError(
        f"{name} needs two complex images, an interferogram or a wrapped phase, and these values span {span:.4g}: if "
        "they are a phase, give --set period= what a whole turn is in them"
    )


def interferogram_of(pixels: np.ndarray, period: float | None) -> Pixels:
    """Gives the real and the imaginary part, of a pair, of one complex band, or of a phase with that ``period``."""
    if period:
        phase = pixels[0].astype(float) * (2 * math.pi / period)
        return np.array([np.cos(phase), np.sin(phase)], np.float32)
    if len(pixels) == 1:
        return np.where(np.isnan(pixels), np.float32(np.nan), [pixels[0].real, pixels[0].imag])
    (a, c), (b, d) = pixels.real, pixels.imag
    return np.stack([a * c + b * d, b * c - a * d])


def from_agreement(agreement: Pixels, has_modulus: bool) -> tuple[Pixels, Pixels]:
    """Gives the coherence of single looks x with that |Σx|/Σ|x|, and their mean |x| over the reflectivity."""
    coherences, agreements, moduli = _single_look(has_modulus)
    coherence, modulus = (np.interp(agreement, agreements, each).astype(np.float32) for each in (coherences, moduli))
    return coherence, modulus


@cache
def _single_look(has_modulus: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    coherences = np.sin(np.linspace(0, math.pi / 2, 129))
    if has_modulus:
        moduli = math.pi / 4 * hyp2f1(-0.5, -0.5, 1, coherences**2)
        return coherences, coherences / moduli, moduli
    return coherences, math.pi / 4 * coherences * hyp2f1(0.5, 0.5, 2, coherences**2), np.ones_like(coherences)


def has_fringes(windows: Sequence[np.ndarray], share: float = 0.5) -> bool:
    """Whether the phase keeps its slope over many pixels in that share of the scene, as a single image's never does."""
    found = []
    for window in (each for each in windows if min(each.shape) >= 24 and np.nan_to_num(each.imag).any()):
        unit = np.nan_to_num(np.exp(1j * np.angle(window)) * (window != 0))
        turns = unit[4:, 4:] * unit[:-4, :-4].conj()
        found.append(abs(uniform_filter(turns, 16))[uniform_filter(abs(turns), 16) > 0.9])
    return bool(found) and (values := np.concatenate(found)).size > 0 and bool(np.quantile(values, 1 - share) > 0.17)
