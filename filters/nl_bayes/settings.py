"""The settings of one NL-Bayes step, and the named profiles."""

import math
from typing import Literal, NamedTuple, TypeAlias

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
    flat: float = 0.6  # in the first step, a group with under this share of the noise's variance becomes its mean

    @property
    def reach(self) -> int:
        """From a reference to the farthest pixel of its group."""
        return self.search // 2 + self.patch // 2

    @property
    def cost(self) -> float:
        """CPU seconds a megapixel: the work on a group, over the references that a group rules out."""
        side, size = 2.2 if isinstance(self.mask, str) else self.mask, self.patch**2
        members = min(self.group, self.search**2 / 2) / (1 if self.tau > 2 else 1 + 2 / self.tau**0.5)
        work = 9e-5 * self.search**2 * size + 1e-4 * (members + size) * size**2
        return 0.02 + work / max(1, 0.3 * members * side**1.1)

    def with_patch(self, patch: int) -> "Step":
        """For another patch size: the group keeps its ratio to the patch's area, and the mask stays inside."""
        mask = self.mask if isinstance(self.mask, str) else min(self.mask, patch)
        return self._replace(patch=patch, group=round(self.group * (patch / self.patch) ** 2), mask=mask)


def _paper(masks: tuple[int, int], shape: Shape = "square") -> tuple[Step, Step]:
    return Step(5, 27, 74, 1.0, masks[0], shape), Step(5, 25, 30, 1.6, masks[1], shape, tau=2.5)


PROFILES: dict[Profile, tuple[Step, ...]] = {
    "fast": (Step(5, 21, 55, 1.1, 5, "disc", ridge=0.45), Step(5, 15, 30, 0.9, 5, "disc")),
    "balanced": (Step(5, 31, 70, 1.05, 5, "diamond"), Step(5, 27, 30, 1.0, 3, "diamond")),
    "best": (Step(5, 31, 65, 1.0, 3, "diamond", ridge=0.18), Step(5, 39, 30, 1.0, 1, "diamond")),
    "paper-a": _paper((1, 1)),
    "paper-b": _paper((3, 1)),
    "paper-c": _paper((5, 3)),
    "paper-d": _paper((5, 5), "diamond"),
}
