"""The settings of one NL-Bayes step, and the named profiles."""

import math
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stillscene.filters.nl_bayes import polishing

Shape: TypeAlias = Literal["square", "disc", "diamond", "stepped"]
Mask: TypeAlias = int | Literal["pasteboost"]
Profile: TypeAlias = Literal["fast", "balanced", "best", "paper-a", "paper-b", "paper-c", "paper-d"]


class Effort(NamedTuple):
    """The settings that replace a step's own in smooth or in rough cells. With a group of 0, the pilot is kept."""

    search: int
    group: int
    beta: float
    mask: int
    spread: int = 0


class Step(NamedTuple):
    """The settings of one step: those of Table III in Masse et al., a mask, a search shape, and a few of our own.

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
    stride: int = 1  # 2 compares every other column of a patch, which is enough in a smooth pilot
    spread: int = 0  # candidates are all pixels (0), a chessboard (1) or every other row (2): neighbours share noise
    is_round: bool = False  # the patch lacks its corners, which saves a third of the arithmetic
    noisy_mean: float = 0.0  # how far a group's mean moves from the pilot's to that of its noisy patches
    pilot_weight: float = 0.0  # of the pilot, as one more estimate of each pixel
    polish: float = 0.0  # the strength of ``polishing`` in a last step
    smooth: Effort | None = None  # see ``roughness``
    rough: Effort | None = None

    @property
    def by_roughness(self) -> list["Step"]:
        """The forms that the step takes in smooth, ordinary and rough cells."""
        forms = (self._replace(**effort._asdict()) if effort else self for effort in (self.smooth, None, self.rough))
        return [form._replace(smooth=None, rough=None).with_safe_shift() for form in forms]

    @property
    def adapts(self) -> bool:
        """Whether the step depends on each cell's roughness."""
        return bool(self.smooth or self.rough or self.polish)

    @property
    def leaves_gaps(self) -> bool:
        """Whether the mask is wider than the patch, so that some pixels get no estimate but the pilot's."""
        return isinstance(self.mask, int) and self.mask > self.patch

    def with_safe_shift(self) -> "Step":
        """Return the step with a reference that is near enough to mask the pixel that started it."""
        farthest = self.mask // 2 if isinstance(self.mask, int) else 0
        return self._replace(reference_shift=min(self.reference_shift, farthest))

    @property
    def shifts(self) -> tuple[int, int]:
        """How far down and across a reference lies from the pixel that started its group.

        That pixel must not fall in a missing corner of a round patch.
        """
        is_corner = self.is_round and self.reference_shift == self.patch // 2
        return self.reference_shift, self.reference_shift - 1 if is_corner else self.reference_shift

    @property
    def reach(self) -> int:
        """The most pixels that a group extends from the unmasked pixel that started it."""
        search = max(each.search for each in (self, self.smooth, self.rough) if each)
        return search // 2 + self.patch // 2 + self.reference_shift

    @property
    def margin(self) -> int:
        """The pixels around the step's result in which the groups' estimates are needed too."""
        return polishing.REACH if self.polish else 0

    @property
    def compared(self) -> int:
        """The number of pixels of a patch that count in its distance from another."""
        return self.patch * len(range(0, self.patch, self.stride))

    @property
    def cost(self) -> float:
        """The step's approximate CPU seconds a megapixel: a group's work, divided by the pixels that it masks."""
        side = 2.2 if isinstance(self.mask, str) else self.mask
        size = self.patch**2 - (4 if self.is_round else 0)
        candidates = self.search**2 * (1 if self.shape in ("square", "disc") else 0.55)
        members = min(self.group, self.search**2 / 2) / (1 if self.tau > 2 else 1 + 2 / self.tau**0.5)
        work = 0.2 + 5e-5 * candidates * size / self.stride + 5e-3 * members * self.patch
        return 0.01 + (work + 5e-5 * (members + size) * size**2) / max(1, 0.3 * members * side**1.1)

    @property
    def window(self) -> np.ndarray:
        """The aggregation weights along each axis of a patch."""
        return np.array([self.taper ** (2 * at / (self.patch - 1) - 1) ** 2 for at in range(self.patch)], np.float32)

    def with_patch(self, patch: int) -> "Step":
        """Return the step for another patch size, with the group scaled by the area and the mask kept inside."""
        if patch == self.patch:
            return self
        mask = self.mask if isinstance(self.mask, str) else min(self.mask, patch)
        group = round(self.group * (patch / self.patch) ** 2)
        return self._replace(patch=patch, group=group, mask=mask, is_round=self.is_round and patch > 3)


def _paper(masks: tuple[int, int], shape: Shape = "square") -> tuple[Step, Step]:
    """Return the paper's two steps, with a mask for each."""
    return Step(5, 27, 74, 1.0, masks[0], shape), Step(5, 25, 30, 1.6, masks[1], shape, tau=2.5, flat=0.0)


# From ``benchmarks/tuning.py``. Each step after the first takes the result of the one before as its pilot.
tuned = partial(Step, shape="stepped", is_round=True)
# fmt: off
PROFILES: dict[Profile, tuple[Step, ...]] = {
    "fast": (
        tuned(5, 31, 40, 1.2, 5, ridge=0.6, flat=0.88, taper=0.46, rank_penalty=0.086, reference_shift=2,
              stride=2,
              smooth=Effort(31, 55, 1.1, 5, 0), rough=Effort(31, 80, 1.3, 5, 0)),
        tuned(5, 17, 15, 1.0, 7, flat=0.06, taper=0.46, rank_penalty=0.31, reference_shift=2, beta_boost=0.3,
              stride=2, noisy_mean=0.25, pilot_weight=0.1, polish=1.0,
              smooth=Effort(19, 20, 0.94, 7, 0), rough=Effort(13, 15, 0.85, 5, 0)),
    ),
    "balanced": (
        tuned(5, 31, 70, 1.0, 5, ridge=0.36, flat=0.85, taper=0.46, rank_penalty=0.41, reference_shift=2,
              stride=2, spread=1,
              smooth=Effort(37, 55, 1.0, 5, 0), rough=Effort(43, 110, 1.3, 5, 0)),
        tuned(5, 31, 15, 1.3, 5, flat=0.064, taper=0.46, rank_penalty=0.48, reference_shift=2, beta_boost=0.65,
              stride=2, noisy_mean=0.5, pilot_weight=0.1,
              smooth=Effort(25, 25, 1.1, 7, 0), rough=Effort(19, 0, 1.15, 5, 0)),
        tuned(5, 19, 20, 0.8, 5, flat=0.045, taper=0.38, rank_penalty=0.55, reference_shift=1, beta_boost=0.65,
              stride=2, pilot_weight=0.1, polish=0.8,
              smooth=Effort(25, 25, 0.73, 5, 0), rough=Effort(31, 20, 0.73, 5, 0)),
    ),
    "best": (
        tuned(7, 43, 110, 1.05, 3, ridge=0.1, flat=0.7, taper=0.74, rank_penalty=5.9, spread=1,
              rough=Effort(55, 200, 1.1, 3, 1)),
        tuned(7, 49, 25, 0.95, 1, flat=0.01, taper=0.59, rank_penalty=0.4, beta_boost=1.75, stride=2,
              noisy_mean=0.75, rough=Effort(37, 35, 0.95, 5, 0)),
        tuned(7, 49, 35, 0.97, 3, flat=0.021, taper=0.45, rank_penalty=0.9, beta_boost=1.05, noisy_mean=0.25),
        tuned(5, 49, 20, 0.79, 1, flat=0.005, taper=0.46, rank_penalty=5.9, beta_boost=0.8, is_round=False),
    ),
    "paper-a": _paper((1, 1)),
    "paper-b": _paper((3, 1)),
    "paper-c": _paper((5, 3)),
    "paper-d": _paper((5, 5), "diamond"),
}
# fmt: on
