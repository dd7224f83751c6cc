"""The settings of one NL-Bayes step, and the named profiles."""

import math
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

Shape: TypeAlias = Literal["square", "disc", "diamond"]
Mask: TypeAlias = int | Literal["pasteboost"]
Profile: TypeAlias = Literal["fast", "balanced", "best", "paper-a", "paper-b", "paper-c", "paper-d"]


class Step(NamedTuple):
    """A column of Table III in Masse et al., with their mask and search shape. Noise has unit variance."""

    patch: int
    search: int
    group: int
    beta: float
    mask: Mask
    shape: Shape = "square"
    tau: float = math.inf  # the largest mean squared difference between a member and its reference
    ridge: float = 0.25  # bounds the first step's gain
    flat: float = 0.6  # a group that varies by under this share of the noise's variance becomes its mean
    taper: float = 1.0  # the weight of a patch's rim against its centre
    rank_penalty: float = 0.0  # how much less a group counts for each dimension in which it keeps the signal
    reference_shift: int = (
        0  # a reference lies this far below and right of the first unmasked pixel, to cover more new ground
    )
    beta_boost: float = 0.0  # in a rich group the pilot still holds noise, so beta rises by up to this share

    @property
    def reach(self) -> int:
        """From an unmasked pixel to the farthest pixel of its group."""
        return self.search // 2 + self.patch // 2 + self.reference_shift

    @property
    def cost(self) -> float:
        """CPU seconds a megapixel: the work on a group, over the references that a group rules out."""
        side, size = 2.2 if isinstance(self.mask, str) else self.mask, self.patch**2
        members = min(self.group, self.search**2 / 2) / (1 if self.tau > 2 else 1 + 2 / self.tau**0.5)
        work = 9e-5 * self.search**2 * size + 1e-4 * (members + size) * size**2
        return 0.02 + work / max(1, 0.3 * members * side**1.1)

    @property
    def window(self) -> np.ndarray:
        """The weights along a side of a patch."""
        return (self.taper ** np.linspace(-1, 1, self.patch) ** 2).astype(np.float32)

    def with_patch(self, patch: int) -> "Step":
        """For another patch size: the group keeps its ratio to the patch's area, and the mask stays inside."""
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
