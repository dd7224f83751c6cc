"""Denoise the planes that say how dates or channels differ from one another, in one tile.

Nearby pixels differ in only a few ways, so the planes are turned to the tile's own principal axes. NL-Bayes then
groups patches by the strongest difference, and what it leaves of the noise is dropped where it is all there is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.joint.mixing import mixed, moments, principal_axes, soft_projection
from stillscene.filters.joint.smoothing import box_mean
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.nl_bayes.workspace import Workspace
from stillscene.filters.noise.simulation import Correlation


class Cleaning(NamedTuple):
    """How a shape is denoised: by steps of NL-Bayes, then by dropping weak mixtures of planes in each window."""

    steps: Sequence[Step]
    threshold: float  # a mixture of planes that varies less than this in a window, once denoised, is noise
    window: int = 32


def denoised(planes: Pixels, valid: np.ndarray, correlation: Correlation, cleaning: Cleaning) -> Pixels:
    """Denoise (plane, y, x) values that hold noise of unit variance and no NaN.

    No patch is centred where ``valid`` is false.
    """
    box, estimate = Box.of(planes.shape), None
    for step in cleaning.steps:
        guide = box_mean(planes, 2) if estimate is None else estimate
        axes = principal_axes(moments(guide - box_mean(guide, 15)))
        workspace = Workspace(Block(mixed(axes, planes), box, box), valid, step.reach)
        if estimate is not None:
            workspace.use_pilot(Block(mixed(axes, estimate), box, box))
        estimate = planes - mixed(axes.T, workspace.run_step(box, step, 0, correlation))
    assert estimate is not None
    return of_low_rank(estimate, cleaning.threshold, cleaning.window)


def of_low_rank(planes: Pixels, threshold: float, side: int) -> Pixels:
    """Keep, in each half-overlapping window, the mean and those mixtures of planes that vary."""
    (count, height, width), half = planes.shape, side // 2
    wide = np.pad(planes, ((0, 0), (half, side), (half, side)), "symmetric")
    result, fade = np.zeros_like(wide), np.square(np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side))
    taper = np.outer(fade, fade)
    for top in range(0, height + half, half):
        for left in range(0, width + half, half):
            window = np.s_[:, top : top + side, left : left + side]
            values = wide[window].reshape(count, -1)
            centred = values - (mean := values.mean(axis=1, keepdims=True))
            kept = mean + mixed(soft_projection(moments(centred), threshold), centred)
            result[window] += taper * kept.reshape(count, side, side)
    return result[:, half:-side, half:-side]
