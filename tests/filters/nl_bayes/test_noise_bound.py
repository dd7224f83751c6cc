"""The bound on the noise that is removed, against its definition, written out pixel by pixel in float64."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from stillscene.filters.nl_bayes import noise_bound
from tests.support.small_blocks import PARTS, SCENE, block_around, with_holes


def curvature(square):
    """Return the largest second difference of a 3×3 square, which is infinite if a pixel is missing."""
    if np.isnan(square).any():
        return np.inf
    across = square[1, 0] - 2 * square[1, 1] + square[1, 2]
    down = square[0, 1] - 2 * square[1, 1] + square[2, 1]
    twist = square[0, 0] - square[0, 2] - square[2, 0] + square[2, 2]
    return max(abs(across), abs(down), abs(twist))


def literal_bounds(noisy):
    """Return twice the largest curvature in the flattest of the 25 windows of 5×5 that hold each pixel."""
    padded = np.pad(noisy.astype(float), 4, "symmetric")
    curvatures = np.array([[curvature(square) for square in row] for row in sliding_window_view(padded, (3, 3))])
    bounds = np.empty(noisy.shape)
    for y, x in np.ndindex(noisy.shape):
        bounds[y, x] = 2 * min(curvatures[y + i : y + i + 3, x + j : x + j + 3].max() for i, j in np.ndindex(5, 5))
    return bounds


def literal_removal(noisy, noise, bounds, a, b):
    result = noisy.astype(float)
    for y, x in np.argwhere(~np.isnan(noisy)):
        variance, bound = a + b * float(noisy[y, x]), bounds[y, x]
        if variance < b**2:  # under one photon
            result[y, x] -= noise[y, x]
        else:
            result[y, x] -= np.clip(noise[y, x] * min(bound**2 / variance, 1), -bound, bound)
    return result


@pytest.fixture(scope="module")
def ramp():
    """A noisy ramp, an estimate of its noise, and the bounds on that.

    The noise grows from left to right, so the bound fades the estimate, then clips it, then lets it pass.
    """
    random, (rows, columns) = np.random.default_rng(5), np.indices(SCENE.shape)
    noisy = 2.0 * rows + 0.5 * columns + random.normal(0, np.geomspace(0.02, 8, SCENE.shape[1]), SCENE.shape)
    noisy[2:10, 20:30] = 90  # saturated
    noisy, noise = with_holes(noisy, random), random.normal(0, 12, SCENE.shape).astype(np.float32)
    return noisy, noise, literal_bounds(noisy)


@pytest.mark.parametrize("wanted", PARTS)
@pytest.mark.parametrize(("a", "b"), [(25, 0), (4, 0.5), (-100, 4)])
def test_the_bound_on_removed_noise(ramp, a, b, wanted):
    noisy, noise, bounds = ramp
    inside = wanted.within(SCENE)
    band = block_around(noisy[None], wanted, noise_bound.REACH)
    noise_bound.remove_noise(band, wanted, result := noise[inside].copy(), a, b)
    np.testing.assert_allclose(result, literal_removal(noisy, noise, bounds, a, b)[inside], atol=1e-3)
    assert len(noise_bound._subtract.signatures) == 1  # whole rows and parts of them share one compilation
