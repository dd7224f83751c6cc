"""What the contrast correction knows of each pixel: differences of log estimates, so that no gain can change them."""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import window_sum
from stillscene.filters.noise.simulation import Correlation, correlation_area
from stillscene.filters.simd.lanes import WIDTH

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
    """Describes the speckle by a constant and two numbers, held within the range that the correction was fitted on."""
    spread = min(np.log(correlation_area(correlation)), 3.2) / 2
    return np.array([1, np.clip(looks, 0.8, 30) ** -0.5, spread], np.float32)


def half_saturations(looks: float) -> Pixels:
    return (np.array(list(_SIZES.values())) / max(looks, 0.8) ** 0.5).astype(np.float32)


def features(intensity: Block, logs: Block, looks: float, wanted: Box) -> Pixels:
    """Gives (feature, y, x) planes over ``wanted``, with ``WIDTH`` spare columns, from blocks ``REACH`` larger.

    ``logs`` holds the four successive log estimates, with NaN in holes, which count in no mean.
    """
    logs, reach = logs.cropped(wanted.grown(REACH)), REACH
    estimate = logs.pixels[-1]
    valid, inner = ~np.isnan(estimate), wanted.within(logs.box)
    residual = np.clip(intensity.part(logs.box)[0] / np.exp(estimate) - 1, -1, 6 / looks**0.5)
    planes = {f"step {step}": logs.pixels[step] - logs.pixels[step - 1] for step in (1, 2, 3)} | {"residual": residual}
    found = {name: plane[inner] for name, plane in planes.items()}
    planes |= {f"{name}²": plane * plane for name, plane in planes.items()}
    sums = {"weight": valid.astype(np.float32), "log": estimate}
    sums |= {name: plane for name, plane in planes.items() if _is_used(name, -1)}
    sums, box = {name: np.where(valid, plane, np.float32(0)) for name, plane in sums.items()}, logs.box
    for level, radius in enumerate(_RADII):
        reach -= radius
        stack = Block(np.stack(list(sums.values())), box, logs.scene)
        box = wanted.grown(reach).clipped(logs.scene)
        sums, inner = dict(zip(sums, window_sum(stack, radius, box).pixels, strict=True)), wanted.within(box)
        weight = np.maximum(sums["weight"], np.float32(1e-20))
        detail = np.where(valid[box.within(logs.box)], estimate[box.within(logs.box)] - sums["log"] / weight, 0)
        found[f"detail {level}"] = detail[inner]
        found |= {key: sums[name][inner] / weight[inner] for name in sums if (key := f"{name} at {level}") in _SIZES}
        sums[f"detail {level}²"] = detail * detail * weight
        sums = {name: plane for name, plane in sums.items() if name in ("weight", "log") or _is_used(name, level)}
    out = np.zeros((FEATURES, wanted.shape[0], wanted.shape[1] + WIDTH), np.float32)
    for plane, name in zip(out, _SIZES, strict=True):
        plane[:, :-WIDTH] = np.sqrt(found[name]) if name in _ROOTS else found[name]
    return out


def _is_used(name: str, after: int) -> bool:
    return any(f"{name} at {level}" in _SIZES for level in range(after + 1, len(_RADII)))
