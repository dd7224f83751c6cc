"""What ``estimate_noise`` answers. A value is a float for one band, and a tuple of floats for several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stillscene.filters.errors import InputError, suggestion
from stillscene.filters.noise.additive import gaussian_sigma, variance_curve
from stillscene.filters.survey import Survey


@dataclass(frozen=True)
class GaussianNoise:
    sigma: Any


@dataclass(frozen=True)
class PoissonGaussianNoise:
    """variance = a + b·signal"""

    a: Any
    b: Any


def each_band(survey: Survey, measure: Callable[[Sequence[np.ndarray]], Any]) -> tuple[Any, ...]:
    return tuple(measure([window[band] for window in survey.windows]) for band in range(survey.bands))


def estimate(survey: Survey, model: str) -> GaussianNoise | PoissonGaussianNoise:
    def plain(values: tuple[Any, ...]) -> Any:
        return values[0] if survey.bands == 1 else values

    if model == "gaussian":
        return GaussianNoise(plain(each_band(survey, gaussian_sigma)))
    if model == "poisson-gaussian":
        return PoissonGaussianNoise(*map(plain, zip(*each_band(survey, variance_curve), strict=True)))
    raise InputError(f"unknown noise model '{model}': {suggestion(str(model), ['gaussian', 'poisson-gaussian'])}")
