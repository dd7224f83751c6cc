"""Noise as the part of the spectrum that does not grow with the texture.

Patches are ranked by their surroundings and put in groups, from the quietest up. Each group's mean spectrum is taken
to be N + t·S: the same noise N, plus an amount t of one texture S of any shape. Where no patch is flat, the way the
spectrum's shape changes from group to group still tells N.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from stillscene.filters.noise.patch_spectra import AXIS_ORDER, PatchSpectra
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.noise.spectrum import ORDER, axis_power, unit_spectrum

# The three lowest frequencies rank the patches, and so cannot also measure them.
MEASURED = AXIS_ORDER >= 2
MIDDLE = MEASURED & (ORDER <= 7)
_GROUPS = 7
_SMOOTHNESS = 5  # draws the amounts of texture towards a log-normal law, which cannot mimic a constant noise


class TextureFit(NamedTuple):
    """The noise that is left once the texture is fitted."""

    variance: float
    correlation: Correlation
    share: float  # of the quietest patches' power at middle frequencies


def ranked(spectra: PatchSpectra) -> np.ndarray:
    """Return the (patch, v, u) powers from the quietest patch to the roughest."""
    return spectra.power[(spectra.power[:, :2, :2].sum(axis=(1, 2)) + 3 * spectra.around).argsort(kind="stable")]


def fit_noise(power: np.ndarray, correlation: Correlation | None) -> TextureFit:
    """Fit noise and texture to ``ranked`` powers by their gamma likelihood, and the correlation too if it is None."""
    count = len(power)
    edges = np.r_[0, np.geomspace(min(max(40, count / 200), count / 12), 0.6 * count, _GROUPS).astype(int)]
    means = np.array([power[start:end].mean(axis=0) for start, end in pairwise(edges)])
    unit = max(means[0][ORDER >= 8].mean(), 1e-300)
    observed = np.maximum(means[:, MEASURED] / unit, 1e-9)
    weights = np.minimum(np.diff(edges), 400)[:, None] / 4  # patches overlap, and the model is only so good
    scores = ndtri((edges[1:] + edges[:-1]) / 2 / count)
    bends = np.diff(np.diff(np.eye(_GROUPS), axis=0) / np.diff(scores)[:, None], axis=0)

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss and its gradient. ``x`` is the log variance, both correlations, log t and log S."""
        variance, amounts, shape = np.exp(x[0]), x[3 : 3 + _GROUPS], x[3 + _GROUPS :]
        (down, down_slope), (across, across_slope) = axis_power(x[1]), axis_power(x[2])
        noise, texture = variance * np.outer(down, across)[MEASURED], np.exp(np.add.outer(amounts, shape))
        ratio, bend = observed / (noise + texture), np.sum(bends * amounts, axis=1)
        slope = weights * (1 - ratio) / (noise + texture)
        noise_slopes = [variance * np.outer(*pair)[MEASURED] for pair in ((down_slope, across), (down, across_slope))]
        gradient = np.r_[
            np.sum(slope.sum(axis=0) * [noise, *noise_slopes], axis=1),
            np.sum(slope * texture, axis=1) + 2 * _SMOOTHNESS * np.sum(bends.T * bend, axis=1),
            np.sum(slope * texture, axis=0),
        ]
        return np.sum(weights * (ratio - np.log(ratio) - 1)) + _SMOOTHNESS * np.sum(bend**2), gradient

    shape = np.maximum(observed[-1] - observed[0], 0.1 * observed[0])
    amounts = np.maximum(((observed - 0.7 * observed[0]) / shape).mean(axis=1), 0.02)
    first = correlation or (0.3, 0.3)
    start = np.r_[np.log(0.7 + 3 * max(*first, 0)), first, np.log(amounts), np.log(shape)]
    limits = [(value, value) for value in correlation] if correlation else [(-0.3, 0.85)] * 2
    bounds = [(-9, 9), *limits, *[(-25, 25)] * (len(start) - 3)]
    x = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 150, "ftol": 1e-6}).x
    variance, correlation = float(unit * np.exp(x[0])), (float(x[1]), float(x[2]))
    noise = variance * unit_spectrum(correlation)
    share = np.mean(noise[MIDDLE] / np.maximum(means[:2].mean(axis=0)[MIDDLE], 1e-300))
    return TextureFit(variance, correlation, float(share))
