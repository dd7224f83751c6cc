"""The profiles of SAR-Bayes: its steps of NL-Bayes, its network, and how they change for correlated speckle."""

from typing import Any, Literal, NamedTuple, TypeAlias

from stillscene.filters.nl_bayes.settings import Step, tuned
from stillscene.filters.noise.simulation import Correlation, correlation_area
from stillscene.filters.sar_bayes.refining import Network

RadarProfile: TypeAlias = Literal["fast", "balanced"]


class Stage(NamedTuple):
    """One step of NL-Bayes, and the transform that makes the speckle nearly Gaussian for it."""

    step: Step
    power: float
    renewal: float  # how far the pilot first moves towards the previous step's estimate
    inversion: float  # how fully the transform's curvature is undone; without it, thin dark lines come out bright


class Scheme(NamedTuple):
    """The non-local stages of a profile, and the network that was fitted to follow them."""

    stages: tuple[Stage, ...]
    network: Network

    @property
    def steps(self) -> list[Step]:
        return [stage.step for stage in self.stages]


# From ``benchmarks/tuning.py``. The first step finds the structure, and the others sharpen it.
# fmt: off
_STAGES = (
    Stage(
        tuned(5, 37, 70, 1.1, 5, ridge=0.35, flat=0.8, taper=0.44, rank_penalty=13.0, reference_shift=2, stride=2,
              spread=1),
        power=0.6, renewal=0.0, inversion=0.7,
    ),
    Stage(
        tuned(5, 31, 25, 1.0, 5, flat=0.026, taper=0.4, rank_penalty=0.4, reference_shift=2, beta_boost=0.85, stride=2,
              noisy_mean=0.5),
        power=0.92, renewal=0.95, inversion=1.0,
    ),
    Stage(
        tuned(5, 25, 25, 0.77, 5, flat=0.019, taper=0.78, rank_penalty=2.7, reference_shift=1, beta_boost=2.75,
              stride=2),
        power=0.61, renewal=1.0, inversion=1.0,
    ),
)
# fmt: on
SCHEMES: dict[RadarProfile, Scheme] = {
    "balanced": Scheme(_STAGES, Network("balanced", (32, 48, 64), is_deep=True)),
    "fast": Scheme(_STAGES[:1], Network("fast", (16, 32, 32), is_deep=False)),
}

# Correlated speckle mimics structure, so it gets flatter windows, lower powers and a stronger second step.
_FIRST = {"beta": 0.94, "flat": 0.4, "taper": 0.75, "rank_penalty": 0.7, "power": 0.25}
_SECOND = {"group": 60, "beta": 1.1, "beta_boost": 0.5, "flat": 0.04, "taper": 1.0, "rank_penalty": 0.9}
_SECOND |= {"noisy_mean": 0, "pilot_weight": 0, "power": 0.55, "renewal": 0.5}
_CORRELATED = _FIRST, _SECOND, {"beta_boost": 1.7, "flat": 0.02, "power": 0.3}


def scheme_for(profile: RadarProfile, correlation: Correlation) -> Scheme:
    """Return a profile's scheme, adapted to the correlation of the speckle."""
    scheme, share = SCHEMES[profile], min((correlation_area(correlation) - 1) / 2, 1)

    def moved(white: Any, ends: dict[str, float]) -> Any:
        changes = {}
        for name in ends.keys() & white._fields:
            value = getattr(white, name)
            changes[name] = round(value + share * (ends[name] - value), None if name == "group" else 6)
        return white._replace(**changes)

    pairs = zip(scheme.stages, _CORRELATED, strict=False)
    stages = tuple(moved(stage, ends)._replace(step=moved(stage.step, ends)) for stage, ends in pairs)
    return scheme._replace(stages=stages)
