"""An interferogram from what a scene holds of it, and its coherence where the two images are not known."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter
from scipy.special import hyp2f1, poch

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.messages import option
from stillscene.filters.core.parameters import Positive
from stillscene.filters.core.survey import Survey

_COHERENCES = np.sin(np.linspace(0, math.pi / 2, 129))
TABULATED_LOOKS = 150
"""The most looks for which the moments below can be computed without overflow."""

Period: TypeAlias = Annotated[
    Positive | None,
    Field(description="What a whole turn is in a wrapped phase, such as 360 for degrees. Left out, its range says."),
]


def phase_period(survey: Survey, name: str, given: float | None) -> float:
    """Return the value of one whole turn in a wrapped phase: 2π, 360, or the range of an integer type.

    Raises ``InputError``, in the name of the filter ``name``, unless the survey has one band that could be a phase.
    """
    if survey.bands != 1:
        raise InputError(
            f"{name} needs two complex images, an interferogram or a wrapped phase, and got {survey.bands} of type "
            f"{survey.dtype}: give one of those"
        )
    if given:
        return given
    values = np.concatenate([window[np.isfinite(window)] for window in survey.windows])
    span = float(np.ptp(values)) if values.size else 0.0
    is_named = all(each.quantity == "phase" for each in survey.meanings)
    is_in_degrees = "deg" in (survey.units or "").lower()
    if span <= 2.002 * math.pi and not is_in_degrees and (is_named or values.min(initial=0) < 0):
        return 2 * math.pi
    spanned = [period for period in (256, 360, 65_536) if 0.97 * period < span <= period * 1.001]
    if is_named and (spanned or is_in_degrees):
        return spanned[0] if spanned else 360
    raise InputError(
        f"{name} needs two complex images, an interferogram or a wrapped phase, and these values span {span:.4g}: if "
        f"they are a phase, give the value of a whole turn, as in {option('period', 360)}",
        option="period",
    )


def interferogram_of(pixels: np.ndarray, period: float | None) -> Pixels:
    """Return the (2, y, x) real and imaginary parts of the interferogram that ``pixels`` hold.

    They are a pair of complex images, one complex interferogram, or a wrapped phase whose whole turn is ``period``.
    """
    if period:
        phase = pixels[0].astype(float) * (2 * math.pi / period)
        return np.array([np.cos(phase), np.sin(phase)], np.float32)
    if len(pixels) == 1:
        return np.where(np.isnan(pixels), np.float32(np.nan), [pixels[0].real, pixels[0].imag])
    (a, c), (b, d) = pixels.real, pixels.imag
    return np.stack([a * c + b * d, b * c - a * d])


def from_agreement(agreement: Pixels, looks: float, has_modulus: bool) -> tuple[Pixels, Pixels]:
    """Return the coherence of an interferogram x of some ``looks``, and its mean |x| as a share of the reflectivity.

    ``agreement`` is |Σx|/Σ|x| over similar pixels. A wrapped phase has no modulus, so that each |x| is one.
    """
    coherences, agreements, moduli = _agreements(looks, has_modulus)
    coherence, modulus = (np.interp(agreement, agreements, each).astype(np.float32) for each in (coherences, moduli))
    return coherence, modulus


@cache
def _agreements(looks: float, has_modulus: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tabulate the coherence of an interferogram, its agreement and its mean modulus."""
    if looks > TABULATED_LOOKS:  # the noise is Gaussian by now, so that only its ratio to the signal matters
        coherences, agreements, moduli = _agreements(TABULATED_LOOKS, has_modulus)
        shrinkage = 1 / np.sqrt(coherences**2 + (1 - coherences**2) * looks / TABULATED_LOOKS)
        return coherences * shrinkage, agreements, moduli * shrinkage if has_modulus else moduli
    moduli = modulus_moment(looks, int(has_modulus))
    return _COHERENCES, cosine_moment(looks, int(has_modulus)) / moduli, moduli


def modulus_moment(looks: float, power: float) -> np.ndarray:
    """Return the mean of |x|^power over a grid of coherences, for an interferogram x of two images of unit power.

    This and ``cosine_moment`` are integrals of the joint law of modulus and phase in Lee, Hoppel, Mango and Miller,
    "Intensity and Phase Statistics of Multilook Polarimetric and Interferometric SAR Imagery".
    """
    half = power / 2
    scale = math.gamma(1 + half) * poch(looks, half) / looks**power
    return scale * hyp2f1(1 - looks - half, -half, 1, _COHERENCES**2)


def cosine_moment(looks: float, power: float) -> np.ndarray:
    """Return the mean of |x|^power times the cosine of the phase's error, over a grid of coherences."""
    half = (power + 1) / 2
    scale = math.gamma(1 + half) * poch(looks, half) / looks**power
    return scale * _COHERENCES * hyp2f1(2 - looks - half, 1 - half, 2, _COHERENCES**2)


def has_fringes(windows: Sequence[np.ndarray], share: float = 0.5) -> bool:
    """Tell whether at least ``share`` of the complex (y, x) windows show fringes.

    Under fringes the phase keeps its slope over many pixels, which that of a single image never does.
    """
    found = []
    for window in (each for each in windows if min(each.shape) >= 24 and np.nan_to_num(each.imag).any()):
        unit = np.nan_to_num(np.exp(1j * np.angle(window)) * (window != 0))
        turns = unit[4:, 4:] * unit[:-4, :-4].conj()
        found.append(abs(uniform_filter(turns, 16))[uniform_filter(abs(turns), 16) > 0.9])
    return bool(found) and (values := np.concatenate(found)).size > 0 and bool(np.quantile(values, 1 - share) > 0.17)
