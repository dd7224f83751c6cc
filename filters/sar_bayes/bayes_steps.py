"""NL-Bayes on speckle that is made nearly Gaussian afresh before each step.

With a pilot P and a power p, ``log P + ((I/P)^p / E[speckle^p] − 1) / p`` lies around the log of the reflectivity. A
small power forgives a poor pilot, and one near 1 has the least noise, so the power may rise as the pilot improves.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.holes import filled
from stillscene.filters.nl_bayes import passes
from stillscene.filters.nl_bayes.workspace import LocalNoise, Workspace
from stillscene.filters.sar_bayes.schemes import Scheme, Stage
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.functions import exp2, log2
from stillscene.filters.simd.lanes import WIDTH, fma, maximum, where
from stillscene.filters.simd.memory import load, store
from stillscene.filters.speckle.looks import cube_root_correlation, power_moments
from stillscene.filters.speckle.map import Speckle, SpeckleMap
from stillscene.filters.speckle.radiometry import DARKEST

_NOISE_STEP = 0.2
_BRIGHTEST_RATIO = 15  # one-look speckle exceeds this once in three million pixels
_LOG_BRIGHTEST, _LOG_2 = np.log(_BRIGHTEST_RATIO), np.log(2)


class Transform(NamedTuple):
    """The numbers that take a stage's log intensities to noise of unit variance, and back."""

    power: float
    mean: float  # of that power of speckle
    sigma: float
    renewal: float
    bend: float

    @classmethod
    def of(cls, stage: Stage, looks: float) -> "Transform":
        mean, variance = power_moments(looks, stage.power)
        sigma = 1.02 * variance**0.5 / mean / stage.power  # the pilot's own error adds a little
        return cls(*map(float, (stage.power, mean, sigma, stage.renewal, stage.power * stage.inversion)))


def log_estimate(intensity: Block, pilot: Pixels, scheme: Scheme, speckle: SpeckleMap, wanted: Box) -> Pixels:
    """Run the scheme's steps, and return the (1, y, x) log reflectivity in ``wanted``, with NaN in holes.

    ``intensity`` and its (1, y, x) ``pilot`` cover ``passes.source_for(wanted, ...)``.
    """
    steps, box, looks = scheme.steps, intensity.box, speckle.typical.looks
    pilot = np.fmax(pilot, abs(intensity.pixels) / _BRIGHTEST_RATIO)  # among negative pixels it can be negative too
    logs = _log_intensity(intensity, pilot, looks)
    np.log(np.maximum(pilot, DARKEST, out=pilot), out=pilot)
    if (holes := np.isnan(logs.pixels)).any():
        pilot = filled(np.where(holes, np.nan, pilot), steps[0].patch // 2)
    workspace = Workspace(logs, ~holes[0], max(step.reach for step in steps))
    noisy, estimate, frame = workspace.planes.noisy, workspace.pilot, workspace.frame
    estimate[box.within(frame)] = pilot
    framed_logs, centre = noisy[0].copy(), estimate[0].copy()
    for index, (anchor, region) in enumerate(passes.schedule(wanted, steps, intensity.scene)):
        transform = Transform.of(scheme.stages[index], looks)
        _gaussianise(framed_logs, centre, estimate[0], box.relative_to(frame), transform, noisy[0])
        workspace.mirror_edges(noisy)
        if index:
            workspace.use_pilot()
        workspace.run_mapped_step(box := region, steps[index], anchor, partial(_noise_at, speckle))
        _straighten(noisy[0], workspace.planes.noise[0], centre, box.relative_to(frame), transform, estimate[0])
    return np.where(holes[wanted.within(intensity.box)], np.float32(np.nan), estimate[wanted.within(frame)])


def _noise_at(speckle: SpeckleMap, rows: np.ndarray, columns: np.ndarray) -> list[LocalNoise]:
    """Return the transformed speckle's noise at some pixels, in steps from the scene's, so that few kinds occur."""
    (rows, row), (columns, column) = (np.unique(each, return_inverse=True) for each in (rows, columns))
    typical = _on_even_scales(speckle.typical)
    departures = [
        np.broadcast_to(speckle.at(local - usual, rows, columns), (len(rows), len(columns)))[row, column]
        for local, usual in zip(_on_even_scales(speckle.local), typical, strict=True)
    ]
    steps = np.round(np.transpose(departures) / _NOISE_STEP).astype(int)
    return [_noise_of(speckle.typical, tuple(each)) for each in steps.tolist()]


def _on_even_scales(speckle: Speckle) -> tuple[float, ...]:
    return np.log(speckle.looks), -np.log1p(-speckle.down), -np.log1p(-speckle.across), speckle.obliquity


@lru_cache(maxsize=1024)
def _noise_of(typical: Speckle, steps: tuple[int, ...]) -> LocalNoise:
    log_looks, *lags, obliquity = np.add(_on_even_scales(typical), np.multiply(steps, _NOISE_STEP)).tolist()
    of_intensity = [-math.expm1(-max(lag, 0) if step else -lag) for lag, step in zip(lags, steps[1:], strict=False)]
    down, across = (min(1.05 * cube_root_correlation(math.exp(log_looks), each), 0.9) for each in of_intensity)
    return LocalNoise(math.exp(-steps[0] * _NOISE_STEP), (down, across), float(np.clip(obliquity, -0.9, 0.9)))


@kernel
def _gaussianise(logs: Pixels, centre: Pixels, estimate: Pixels, box: Box, transform: Transform, out: Pixels) -> None:
    """Move the ``centre``, which is log P, towards the ``estimate``, and transform the ``logs`` around it.

    The result and the estimate are left in deviations of the noise. A hole takes the estimate's value.
    """
    power, mean, sigma, renewal, _ = transform
    for y in range(box.top, box.bottom):
        for x in range(box.left, box.right, WIDTH):
            measured, old, latest = load(logs, y, x), load(centre, y, x), load(estimate, y, x)
            new = maximum(measured - _LOG_BRIGHTEST, fma(latest - old, renewal, old))
            z = new + fma(exp2((measured - new) * (power / _LOG_2)), 1 / (mean * power), -1 / power)
            store(centre, y, x, new)
            store(estimate, y, x, latest * (1 / sigma))
            store(out, y, x, where(measured < np.inf, z, latest) * (1 / sigma))


@kernel
def _straighten(noisy: Pixels, noise: Pixels, centre: Pixels, box: Box, transform: Transform, out: Pixels) -> None:
    """Set ``out`` to ``centre + log(1 + bend·(z − centre)) / bend``, where z is the denoised transform."""
    for y in range(box.top, box.bottom):
        for x in range(box.left, box.right, WIDTH):
            z, around = (load(noisy, y, x) - load(noise, y, x)) * transform.sigma, load(centre, y, x)
            bent = maximum(fma(z - around, transform.bend, 1.0), 0.2)
            store(out, y, x, fma(log2(bent), _LOG_2 / transform.bend, around))


def _log_intensity(intensity: Block, pilot: Pixels, looks: float) -> Block:
    """Return the log of the intensity. A lone zero or negative pixel counts as very dark, and an area as a hole."""
    logs, is_dark = np.maximum(intensity.pixels, DARKEST), intensity.pixels <= 0
    logs[is_dark] = np.maximum(pilot[is_dark] * np.float32(gammaincinv(looks, 0.04) / looks), DARKEST)
    np.copyto(np.log(logs, out=logs), np.nan, where=~(pilot > DARKEST * 100))
    return intensity.with_pixels(logs)
