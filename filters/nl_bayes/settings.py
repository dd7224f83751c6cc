"""The settings of one NL-Bayes step, and the named profiles."""

import math
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

Shape: TypeAlias = Literal["square", "disc", "diamond"]
Mask: TypeAlias = int | Literal["pasteboost"]
Profile: TypeAlias = Literal["fast", "balanced", "best", "paper-a", "paper-b", "paper-c", "paper-d"]


class Step(NamedTuple):
    """A step's settings are those of Table III in Masse et al., a mask, a search shape, and a few of our own.

    Sides are in pixels, and the noise has unit variance.
    """

    patch: int
    search: int
    group: int
    beta: float
    mask: Mask
    shape: Shape = "square"
    tau: float = math.inf  # the largest mean squared difference between a member and its reference
    ridge: float = 0.25  # bounds the first step's gain
    flat: float = 0.6  # a group that varies by under this share of the noise's variance becomes its mean
    taper: float = 1.0  # the aggregation weight of a patch's edge, relative to its centre
    rank_penalty: float = 0.0  # a group weighs 1 / (1 + this × the number of dimensions it keeps as signal)
    reference_shift: int = 0  # pixels down and right from the first unmasked one, so that a group masks more new ones
    beta_boost: float = 0.0  # beta rises by up to this share in textured groups, whose pilot still holds noise

    @property
    def reach(self) -> int:
        """A group extends at most this many pixels from the unmasked pixel that started it."""
        return self.search // 2 + self.patch // 2 + self.reference_shift

    @property
    def cost(self) -> float:
        """The step takes about this many CPU seconds a megapixel: a group's work, divided by the pixels it masks."""
        side, size = 2.2 if isinstance(self.mask, str) else self.mask, self.patch**2
        members = min(self.group, self.search**2 / 2) / (1 if self.tau > 2 else 1 + 2 / self.tau**0.5)
        work = 9e-5 * self.search**2 * size + 1e-4 * (members + size) * size**2
        return 0.02 + work / max(1, 0.3 * members * side**1.1)

    @property
    def window(self) -> np.ndarray:
        """These aggregation weights apply along each axis of a patch."""
        return (self.taper ** np.linspace(-1, 1, self.patch) ** 2).astype(np.float32)

    def with_patch(self, patch: int) -> "Step":
        """Return the step for another patch size, with the group scaled by the area and the mask kept inside."""
        if patch == self.patch:
            return self
        mask = self.mask if isinstance(self.mask, str) else min(self.mask, patch)
        return self._replace(patch=patch, group=round(self.group * (patch / self.patch) ** 2), mask=mask)


def _paper(masks: tuple[int, int], shape: Shape = "square") -> tuple[Step, Step]:
    return Step(5, 27, 74, 1.0, masks[0], shape), Step(5, 25, 30, 1.6, masks[1], shape, tau=2.5, flat=0)


# Tuned on scikit-image's photographs at sigma 10 and 25, and on textured satellite scenes. A third step repeats the
# second, with that one's result as its pilot.
_tuned = partial(Step, shape="diamond", taper=0.6)
PROFILES: dict[Profile, tuple[Step, ...]] = {
    "fast": (
        _tuned(5, 31, 55, 1.1, 5, ridge=0.6, flat=0.94, rank_penalty=0.9, reference_shift=2),
        _tuned(5, 15, 20, 0.85, 5, shape="square", flat=0.05, rank_penalty=0.3, reference_shift=2, beta_boost=1.0),
    ),
    "balanced": (
        _tuned(5, 27, 55, 1.0, 5, ridge=0.36, flat=0.85, rank_penalty=0.9, reference_shift=1),
        _tuned(5, 27, 20, 1.15, 5, flat=0.025, rank_penalty=0.1, reference_shift=2, beta_boost=1.0),
        _tuned(5, 27, 25, 0.73, 5, flat=0.012, taper=0.42, rank_penalty=2.7, beta_boost=1.0),
    ),
    "best": (
        _tuned(7, 39, 100, 1.1, 3, shape="disc", rank_penalty=2.7),
        _tuned(7, 47, 35, 0.9, 3, shape="square", flat=0.0, rank_penalty=0.9, beta_boost=0.7),
        _tuned(5, 31, 25, 0.72, 1, shape="disc", flat=0.0, rank_penalty=2.7, beta_boost=0.8),
    ),
    "paper-a": _paper((1, 1)),
    "paper-b": _paper((3, 1)),
    "paper-c": _paper((5, 3)),
    "paper-d": _paper((5, 5), "diamond"),
}
