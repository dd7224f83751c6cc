"""What the contrast correction knows of each pixel: differences of log estimates, so that no gain can change them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import repeated_sums
from stillscene.filters.noise.simulation import Correlation, correlation_area

_RADII = 1, 2, 4, 8, 16  # each mean is taken of the one before, which rounds the squares off
REACH = sum(_RADII)
# Each feature, with the size at which it is half saturated, in deviations of the speckle. A step is the change that it
# made; detail k is the estimate less its mean at level k; "at k" is a mean at level k.
_SIGNED = {"step 3": 0.2, "step 2": 0.3, "step 1": 0.5, "residual": 2.0}
_SIGNED |= {f"detail {level}": size for level, size in enumerate((0.3, 0.5, 0.7, 0.9, 1.1))}
_SIGNED |= {f"residual at {level}": size for level, size in enumerate((0.6, 0.3, 0.15, 0.1))}
_SIGNED |= {"step 1 at 0": 0.3, "step 2 at 0": 0.15}
_ROOTS = {"detail 0² at 1": 0.06, "detail 0² at 2": 0.06, "detail 1² at 2": 0.12, "detail 1² at 3": 0.12}
_ROOTS |= {"detail 1² at 4": 0.12, "detail 2² at 3": 0.2, "detail 3² at 4": 0.3, "residual² at 2": 1.0}
_ROOTS |= {"step 3² at 1": 0.08, "step 1² at 1": 0.25}
_SIZES = _SIGNED | _ROOTS
SIGNED, FEATURES = len(_SIGNED), len(_SIZES)


def noise_terms(looks: float, correlation: Correlation) -> Pixels:
    """Describe the speckle by a constant and two numbers, held within the range that the correction was fitted on."""
    spread = min(np.log(correlation_area(correlation)), 3.2) / 2
    return np.array([1, np.clip(looks, 0.8, 30) ** -0.5, spread], np.float32)


def half_saturations(looks: float) -> Pixels:
    """Return the size at which each feature is half saturated, for speckle of ``looks``."""
    return (np.array(list(_SIZES.values())) / max(looks, 0.8) ** 0.5).astype(np.float32)


def features(intensity: Block, logs: Block, looks: float, wanted: Box) -> Pixels:
    """Return (feature, y, x) planes over ``wanted``, from blocks ``REACH`` larger. Zeros fill each row up to 64 values.

    ``logs`` holds the four successive log estimates, with NaN in holes, which count in no mean.
    """
    (height, width), around = wanted.shape, wanted.grown(REACH)
    out = np.zeros((FEATURES, height, -(-width // 64) * 64), np.float32)
    found = dict(zip(_SIZES, out[..., :width], strict=True))
    estimates, (noisy,) = logs.mirrored(around), intensity.mirrored(around)
    estimate, holes = estimates[-1], np.isnan(estimates[-1])

    def inner(plane: Pixels, margin: int = 0) -> Pixels:
        cut = (len(plane) - height) // 2 - margin
        return plane[cut : len(plane) - cut, cut : plane.shape[1] - cut]

    def sums(plane: Pixels, first: int, last: int) -> Iterator[tuple[int, Pixels]]:
        """Yield each level with its repeated window sums. Each overwrites the one before."""
        radii = _RADII[first : last + 1]
        needed = inner(plane, sum(radii))
        return enumerate(repeated_sums(needed, radii, inner(holes, sum(radii)) if not first else None), first)

    def add_means(name: str, plane: Pixels, first: int = 0, is_squared: bool = False) -> None:
        if levels := [level for level in range(len(_RADII)) if f"{name} at {level}" in found]:
            plane = inner(plane, sum(_RADII[first : levels[-1] + 1]))
            for level, total in sums(np.square(plane) if is_squared else plane, first, levels[-1]):
                if level in levels:
                    np.divide(inner(total), inner(weights[level]), out=found[f"{name} at {level}"])

    weights = [np.maximum(total, np.float32(1e-20)) for _, total in sums(np.ones_like(estimate), 0, len(_RADII))]
    planes = {f"step {step}": estimates[step] - estimates[step - 1] for step in (1, 2, 3)}
    for name, plane in (planes | {"residual": np.clip(noisy / np.exp(estimate) - 1, -1, 6 / looks**0.5)}).items():
        found[name][:] = inner(plane)
        add_means(name, plane)
        add_means(f"{name}²", plane, is_squared=True)
    for level, total in sums(estimate, 0, len(_RADII)):
        margin = sum(_RADII[level + 1 :])
        detail: Any = inner(estimate, margin) - total / weights[level]
        np.copyto(detail, 0, where=inner(holes, margin))
        found[f"detail {level}"][:] = inner(detail)
        add_means(f"detail {level}²", detail * detail * weights[level], level + 1)
    np.sqrt(out[SIGNED:], out=out[SIGNED:])
    return out
