"""NL-Bayes on speckle that is made nearly Gaussian afresh before each step.

With a pilot P and a power p, ``log P + ((I/P)^p / E[speckle^p] − 1) / p`` lies around the log of the reflectivity. A
small power forgives a poor pilot, and one near 1 has the least noise, so the power may rise as the pilot improves.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.holes import filled
from stillscene.filters.nl_bayes import passes
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.nl_bayes.workspace import Workspace
from stillscene.filters.noise.simulation import Correlation, correlation_area
from stillscene.filters.noise.speckle import cube_root_correlation, power_moments
from stillscene.filters.radar.radiometry import DARKEST

_BRIGHTEST_RATIO = 15  # one-look speckle exceeds this once in three million pixels


class Stage(NamedTuple):
    step: Step
    power: float
    renewal: float  # how far the pilot first moves towards the previous step's estimate
    inversion: float  # how fully the transform's curvature is undone; without it, thin dark lines come out bright


@lru_cache(maxsize=32)
def stages(correlation: Correlation) -> tuple[Stage, ...]:
    """Large patches find the structure, and a last step with small ones sharpens it.

    Correlated speckle mimics structure, so it gets flatter windows, lower powers and a stronger second step.
    """
    share = min((correlation_area(correlation) - 1) / 2, 1)

    def between(white: float, correlated: float) -> float:
        return white + share * (correlated - white)

    first = Step(7, 39, 100, 0.94, 3, "disc")._replace(
        flat=between(0.7, 0.4), taper=between(0.2, 0.75), rank_penalty=between(2.7, 0.7)
    )
    second = Step(7, 39, 60, between(0.85, 1.1), 5, "disc", beta_boost=0.5)._replace(
        flat=between(0.01, 0.04), taper=between(0.3, 1.0), rank_penalty=between(0.4, 0.9)
    )
    third = Step(5, 27, 25, 0.85, 3, "disc", flat=between(0.01, 0.02), taper=0.6, rank_penalty=2.7, beta_boost=1.7)
    return (
        Stage(first, between(0.6, 0.25), 0.0, 0.7),
        Stage(second, between(0.7, 0.55), between(0.2, 0.5), 1.0),
        Stage(third, between(0.9, 0.3), 1.0, 1.0),
    )


def steps_for(correlation: Correlation) -> list[Step]:
    return [stage.step for stage in stages(correlation)]


def log_estimates(intensity: Block, pilot: Pixels, looks: float, correlation: Correlation, wanted: Box) -> Block:
    """Gives the log reflectivity in ``wanted`` as four bands: the pilot's, then each step's. Holes are NaN.

    ``intensity`` and its (1, y, x) ``pilot`` cover ``passes.source_for(wanted, ...)``.
    """
    steps, scene = steps_for(correlation), intensity.scene
    down, across = (min(1.05 * cube_root_correlation(looks, lag_one), 0.9) for lag_one in correlation)
    pilot = np.fmax(pilot, abs(intensity.pixels) / _BRIGHTEST_RATIO)  # among negative pixels it can be negative too
    logs = _log_intensity(intensity, pilot, looks)
    centre = estimate = intensity.with_pixels(np.log(np.maximum(pilot, DARKEST)))
    found = np.empty((len(steps) + 1, *wanted.shape), np.float32)
    found[:1] = centre.part(wanted)
    for index, (anchor, region) in enumerate(passes.schedule(wanted, steps, scene)):
        (step, power, renewal, inversion), box = stages(correlation)[index], estimate.box
        mean, variance = power_moments(looks, power)
        sigma = np.float32(1.02 * variance**0.5 / mean / power)  # the pilot's own error adds a little
        around = centre.part(box) + np.float32(renewal) * (estimate.pixels - centre.part(box))
        centre = estimate.with_pixels(np.fmax(around, logs.part(box) - np.float32(np.log(_BRIGHTEST_RATIO))))
        z = centre.pixels + (np.exp(power * (logs.part(box) - centre.pixels)) / mean - 1) / power
        valid = ~np.isnan(z)
        z = np.where(valid, z, estimate.pixels) if index else filled(z, step.patch // 2)
        noisy = estimate.with_pixels(z / sigma)
        del z, around
        workspace = Workspace(noisy, valid[0], step.reach)
        if index:
            workspace.use_pilot(estimate.with_pixels(estimate.pixels / sigma))
        gap = (noisy.part(region) - workspace.run_step(region, step, anchor, (down, across))) * sigma
        del workspace, noisy
        gap -= centre.part(region)
        bend = np.float32(power * inversion)
        estimate = Block(centre.part(region) + np.log(np.maximum(1 + bend * gap, 0.2)) / bend, region, scene)
        found[index + 1] = estimate.part(wanted)[0]
    np.copyto(found, np.nan, where=np.isnan(logs.part(wanted)))
    return Block(found, wanted, scene)


def _log_intensity(intensity: Block, pilot: Pixels, looks: float) -> Block:
    """Speckle is never zero or less. Such a pixel counts as a very dark one, and a whole area of them as a hole."""
    values = np.where(intensity.pixels <= 0, pilot * np.float32(gammaincinv(looks, 0.04) / looks), intensity.pixels)
    return intensity.with_pixels(np.where(pilot > DARKEST * 100, np.log(np.maximum(values, DARKEST)), np.nan))
