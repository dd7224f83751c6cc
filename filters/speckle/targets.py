"""Point targets, such as ships and corner reflectors: pixels that speckle cannot explain, given their surroundings."""

import numpy as np
from scipy.special import fdtri

from stillscene.filters.core.geometry import Block, Pixels
from stillscene.filters.core.windows import valid_mean
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH, maximum, minimum, splat
from stillscene.filters.simd.memory import load, store
from stillscene.filters.speckle.map import Speckle, SpeckleMap

REACH = 4
_FALSE_ALARMS = 1e-6


def without_targets(intensity: Block, looks: float | SpeckleMap) -> Block:
    """Set point targets to NaN in one band of intensity, and return it over ``intensity.inner(REACH)``.

    A pixel is tested against the second brightest of the eight 3×3 squares around its own square. So an edge or a line
    is no target, and one neighbouring target does not hide it.
    """
    box = intensity.inner(REACH)
    means = valid_mean(intensity.with_pixels(np.where(intensity.pixels > 0, intensity.pixels, np.float32(np.nan))), 1)
    means = means.mirrored(box.grown(3), slack=WIDTH)[0]
    _background_in_place(means, *box.shape)
    background, pixels = means[: box.shape[0], : box.shape[1]], intensity.part(box)
    speckle = looks if isinstance(looks, SpeckleMap) else SpeckleMap.uniform(Speckle(looks))
    is_target = (pixels > speckle.over(speckle.by_looks(_least_contrast), box) * background) & (background > 0)
    return Block(np.where(is_target, np.float32(np.nan), pixels), box, intensity.scene)


def _least_contrast(looks: float) -> float:
    return fdtri(2 * looks, 18 * looks, 1 - _FALSE_ALARMS)


@kernel
def _background_in_place(means: Pixels, height: int, width: int) -> None:
    """Replace the 3×3 ``means`` by each pixel's background: the second largest of the eight around it."""
    for y in range(height):
        for x in range(0, width, WIDTH):
            first = second = splat(0.0)
            for square in range(9):
                if square != 4:
                    mean = load(means, y + square // 3 * 3, x + square % 3 * 3)
                    first, second = maximum(mean, first), maximum(minimum(first, mean), second)  # NaN is passed over
            store(means, y, x, second)
