"""NL-Bayes on speckle that is made nearly Gaussian afresh before each step.

With a pilot P and a power p, ``log P + ((I/P)^p / E[speckle^p] − 1) / p`` lies around the log of the reflectivity. A
small power forgives a poor pilot, and one near 1 has the least noise, so the power may rise as the pilot improves.
"""

import numpy as np
from scipy.special import gammaincinv

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.holes import filled
from stillscene.filters.nl_bayes import passes
from stillscene.filters.nl_bayes.workspace import Workspace
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.noise.speckle import cube_root_correlation, power_moments
from stillscene.filters.radar.radiometry import DARKEST
from stillscene.filters.radar.schemes import Scheme

_BRIGHTEST_RATIO = 15  # one-look speckle exceeds this once in three million pixels


def log_estimates(
    intensity: Block, pilot: Pixels, scheme: Scheme, looks: float, correlation: Correlation, wanted: Box
) -> Block:
    """Gives the log reflectivity in ``wanted`` as bands: the pilot's, then each step's. Holes are NaN.

    ``intensity`` and its (1, y, x) ``pilot`` cover ``passes.source_for(wanted, ...)``.
    """
    steps, scene = scheme.steps, intensity.scene
    down, across = (min(1.05 * cube_root_correlation(looks, lag_one), 0.9) for lag_one in correlation)
    pilot = np.fmax(pilot, abs(intensity.pixels) / _BRIGHTEST_RATIO)  # among negative pixels it can be negative too
    logs = _log_intensity(intensity, pilot, looks)
    centre = estimate = intensity.with_pixels(np.log(np.maximum(pilot, DARKEST)))
    found = np.empty((len(steps) + 1, *wanted.shape), np.float32)
    found[:1] = centre.part(wanted)
    for index, (anchor, region) in enumerate(passes.schedule(wanted, steps, scene)):
        (step, power, renewal, inversion), box = scheme.stages[index], estimate.box
        mean, variance = power_moments(looks, power)
        sigma = np.float32(1.02 * variance**0.5 / mean / power)  # the pilot's own error adds a little
        around = estimate.pixels - centre.part(box)
        around *= np.float32(renewal)
        around += centre.part(box)
        centre = estimate.with_pixels(
            np.fmax(around, logs.part(box) - np.float32(np.log(_BRIGHTEST_RATIO)), out=around)
        )
        z = _gaussianised(logs.part(box), centre.pixels, power, mean)
        if not (valid := ~np.isnan(z)).all():
            z = np.where(valid, z, estimate.pixels) if index else filled(z, step.patch // 2)
        noisy = estimate.with_pixels(np.divide(z, sigma, out=z))
        workspace = Workspace(noisy, valid[0], step.reach)
        if index:
            workspace.use_pilot(estimate.with_pixels(estimate.pixels / sigma))
        denoised = noisy.part(region) - workspace.run_step(region, step, anchor, (down, across))
        del workspace, noisy, z
        denoised *= sigma
        estimate = Block(_straightened(denoised, centre.part(region), np.float32(power * inversion)), region, scene)
        found[index + 1] = estimate.part(wanted)[0]
    np.copyto(found, np.nan, where=np.isnan(logs.part(wanted)))
    return Block(found, wanted, scene)


def _gaussianised(logs: Pixels, centre: Pixels, power: float, mean: float) -> Pixels:
    z = logs - centre
    z *= np.float32(power)
    np.exp(z, out=z)
    z *= np.float32(1 / (mean * power))
    z -= np.float32(1 / power)
    return np.add(z, centre, out=z)


def _straightened(z: Pixels, centre: Pixels, bend: np.float32) -> Pixels:
    """Gives ``centre + log(1 + bend·(z − centre)) / bend``, in the place of ``z``."""
    z -= centre
    z *= bend
    z += 1
    np.log(np.maximum(z, 0.2, out=z), out=z)
    z /= bend
    return np.add(z, centre, out=z)


def _log_intensity(intensity: Block, pilot: Pixels, looks: float) -> Block:
    """Speckle is never zero or less. Such a pixel counts as a very dark one, and a whole area of them as a hole."""
    values = np.where(intensity.pixels <= 0, pilot * np.float32(gammaincinv(looks, 0.04) / looks), intensity.pixels)
    return intensity.with_pixels(np.where(pilot > DARKEST * 100, np.log(np.maximum(values, DARKEST)), np.nan))
