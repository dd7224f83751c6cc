"""What ``stillscene.estimate_noise`` returns, for each noise model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.additive import additive_noise
from stillscene.filters.noise.estimates import refuse_complex
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.speckle.estimates import bands_speckle
from stillscene.filters.speckle.radiometry import intensity_of


@dataclass(frozen=True)
class GaussianNoise:
    """Additive noise of one level, with its correlation between neighbouring pixels."""

    sigma: Any
    """The standard deviation: a float for one band, and a tuple for several."""
    correlation: Correlation


@dataclass(frozen=True)
class PoissonGaussianNoise:
    """Additive noise whose variance is a + b·signal. Each is a float for one band, and a tuple for several."""

    a: Any
    b: Any
    correlation: Correlation


@dataclass(frozen=True)
class SpeckleNoise:
    """Multiplicative speckle, with its correlation between neighbouring pixels."""

    looks: Any
    """The equivalent number of looks: a float for one band, and a tuple for several."""
    correlation: Correlation


MODELS = "gaussian", "poisson-gaussian", "speckle"


def estimate(survey: Survey, model: str) -> GaussianNoise | PoissonGaussianNoise | SpeckleNoise:
    """Return each band's noise under one of ``MODELS``. Speckle is measured in the domain of the band's meaning."""

    def by_band(values: Sequence[float]) -> Any:
        return float(values[0]) if survey.bands == 1 else tuple(map(float, values))

    if model == "speckle":
        read, domains = survey.read, [meaning.domain or "intensity" for meaning in survey.meanings]
        survey = replace(
            survey, read=lambda boxes: [np.stack(list(map(intensity_of, each, domains))) for each in read(boxes)]
        )
        speckle = bands_speckle(survey.windows)
        return SpeckleNoise(by_band(speckle.looks), speckle.correlation)
    refuse_complex(f"the {model} model", survey)
    found = additive_noise(survey.windows, grows=model != "gaussian")
    if model == "gaussian":
        return GaussianNoise(by_band(np.sqrt(found.a).tolist()), found.correlation)
    return PoissonGaussianNoise(by_band(found.a.tolist()), by_band(found.b.tolist()), found.correlation)
