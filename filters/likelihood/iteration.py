"""PPB's passes over one band. Each compares patches of the data, and patches of the previous pass's estimate."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block
from stillscene.filters.core.holes import filled
from stillscene.filters.likelihood.calibration import calibrated_h
from stillscene.filters.likelihood.similarity import Gaussian, MappedSpeckle, UniformSpeckle
from stillscene.filters.likelihood.weighted_means import WindowSizes, weighted_means
from stillscene.filters.noise.simulation import Correlation, correlation_area
from stillscene.filters.speckle.radiometry import DARKEST, positive

_BITS = math.log2(math.e)
PILOT = WindowSizes(7, 3), WindowSizes(15, 5)


class Pass(NamedTuple):
    """The window sizes of one pass, its ``ppb`` parameters ``h`` and ``t``, and whether it has minimum smoothing."""

    windows: WindowSizes
    h: float
    t: float
    smoothing: bool = False


def reach(passes: Sequence[Pass]) -> int:
    """Return how many pixels around a result these passes read."""
    return _fill_radius(passes) + sum(each.windows.reach for each in passes)


def _fill_radius(passes: Sequence[Pass]) -> int:
    return max(1, *(each.windows.patch // 2 for each in passes))


def exclusion_plane(image: Block) -> Block:
    """Return a block that is infinite where ``image`` is NaN, and zero elsewhere: a cost to add to any pair."""
    return image.with_pixels(np.where(np.isnan(image.pixels), np.float32(np.inf), np.float32(0)))


def gaussian_estimates(image: Block, passes: Sequence[Pass]) -> Iterator[Block]:
    """Yield each pass's estimate under Gaussian noise.

    Each covers less of the block, by the reach of its pass. Missing pixels hold gap-filled values, not NaN.
    """
    excluded, radius = exclusion_plane(image), _fill_radius(passes)
    image = image.with_pixels(filled(image.pixels, radius)).cropped(image.inner(radius))
    estimate = image.with_pixels(np.zeros_like(image.pixels))
    for windows, h, t, _ in passes:
        box = estimate.inner(windows.reach)
        values = windows.plane(image, box)
        model = Gaussian(
            values,
            values * np.float32((_BITS / h) ** 0.5),
            windows.plane(estimate, box) * np.float32((_BITS / h / t) ** 0.5),
        )
        estimate = Block(weighted_means(model, windows.plane(excluded, box), box, windows), box, image.scene)
        yield estimate


def speckle_estimates(intensity: Block, passes: Sequence[Pass], sharpness: Block | None = None) -> Iterator[Block]:
    """Yield each pass's estimate of reflectivity, each covering less of the block by the reach of its pass.

    With minimum smoothing, a second band holds the effective number of pixels averaged. Where the speckle
    varies, ``sharpness`` is the factor on each pixel's costs.
    """
    excluded, gap_filled = exclusion_plane(intensity), positive(intensity, _fill_radius(passes))
    values = gap_filled.with_pixels(
        np.where(excluded.part(gap_filled.box), gap_filled.pixels, intensity.part(gap_filled.box))
    )
    amplitude = gap_filled.with_pixels(np.sqrt(gap_filled.pixels))
    estimate = gap_filled.with_pixels(np.ones_like(gap_filled.pixels))
    for windows, h, t, smoothing in passes:
        box = estimate.inner(windows.reach)
        root, prior = windows.plane(amplitude, box), windows.plane(estimate, box)
        model = UniformSpeckle(
            windows.plane(values, box),
            root,
            np.float32(0.5) / root,
            prior,
            np.float32(_BITS / h / t) / prior,
            np.float32(1 / h),
        )
        mapped = sharpness and MappedSpeckle(model.values, model, windows.plane(sharpness, box) * np.float32(0.5))
        means = weighted_means(mapped or model, windows.plane(excluded, box), box, windows, smoothing=smoothing)
        yield Block(means, box, intensity.scene)
        estimate = Block(
            np.where(means[:1] > 0, np.maximum(means[:1], DARKEST), gap_filled.part(box)), box, intensity.scene
        )


def pilot_reach(sizes: Sequence[WindowSizes] = PILOT) -> int:
    return max(windows.patch // 2 for windows in sizes) + sum(windows.reach for windows in sizes)


def pilot(intensity: Block, looks: float, correlation: Correlation, sizes: Sequence[WindowSizes] = PILOT) -> Block:
    """Return a quick, smooth estimate of reflectivity from small PPB passes, for another filter to start from."""
    passes = []
    for windows in sizes:
        h = calibrated_h(looks, correlation, windows.patch, 0.97)
        passes.append(Pass(windows, h, 0.22 * correlation_area(correlation) * windows.patch**2 / (looks * h)))
    *_, estimate = speckle_estimates(intensity, passes)
    return estimate
