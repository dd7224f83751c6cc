"""The small kernels that the filters share, against their definitions, written out pixel by pixel in float64."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import f as fisher

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.holes import filled
from stillscene.filters.core.windows import valid_mean, window_sum
from stillscene.filters.nl_bayes import noise_bound
from stillscene.filters.speckle import targets

SCENE = Box(0, 0, 37, 53)
# The whole scene, a corner as wide as a vector, a part that touches no edge, and a single pixel.
PARTS = SCENE, Box(20, 37, 37, 53), Box(9, 11, 26, 44), Box(0, 30, 1, 31)


def block_around(pixels, wanted, reach):
    """Return a block that holds ``wanted``, its halo and no more."""
    return Block(pixels.copy(), SCENE, SCENE).cropped(wanted.grown(reach))


def squares(plane, radius):
    """Return the square around each pixel as (y, x, row, column), with the plane's edges mirrored."""
    return sliding_window_view(np.pad(plane.astype(float), radius, "symmetric"), (2 * radius + 1,) * 2)


def with_holes(pixels, random):
    """Knock out scattered pixels, a large area and a whole column."""
    pixels = np.where(random.random(pixels.shape) < 0.03, np.nan, pixels).astype(np.float32)
    pixels[..., 22:35, 3:18] = pixels[..., 47] = np.nan
    return pixels


def mean_of_valid(values, otherwise=np.nan):
    valid = values[~np.isnan(values)]
    return valid.mean() if valid.size else otherwise


@pytest.mark.parametrize("wanted", PARTS)
@pytest.mark.parametrize("radius", [0, 1, 4, 16, 40])
def test_window_sums(radius, wanted):
    pixels = np.random.default_rng(1).uniform(1, 100, (2, *SCENE.shape)).astype(np.float32)
    pixels[1, 12, 20] = np.nan
    expected = np.array([squares(plane, radius).sum(axis=(2, 3)) for plane in pixels])
    result = window_sum(block_around(pixels, wanted, radius), radius, wanted)
    assert result.box == wanted
    np.testing.assert_allclose(result.pixels, expected[wanted.within(SCENE)], rtol=1e-5)


@pytest.mark.parametrize("wanted", PARTS)
@pytest.mark.parametrize("radius", [1, 3])
def test_means_of_valid_pixels(radius, wanted):
    random = np.random.default_rng(2)
    pixels = with_holes(random.uniform(1, 100, (1, *SCENE.shape)), random)
    expected = np.array([[mean_of_valid(square) for square in row] for row in squares(pixels[0], radius)])
    result = valid_mean(block_around(pixels, wanted, radius), radius)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(result.part(wanted)[0], expected[wanted.within(SCENE)], rtol=1e-5)


def literal_filled(pixels, radius, elsewhere):
    """Unlike the other windows here, this one is cut short at the edges."""
    result = pixels.astype(float)
    for band, y, x in np.argwhere(np.isnan(pixels)):
        near = pixels[band, max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]
        result[band, y, x] = mean_of_valid(near.astype(float), elsewhere)
    return result


@pytest.mark.parametrize("elsewhere", [0.0, -7.0, np.nan])
@pytest.mark.parametrize("radius", [0, 1, 2, 5, 60])
def test_filling_holes(radius, elsewhere):
    random = np.random.default_rng(3)
    pixels = with_holes(random.uniform(1, 100, (3, *SCENE.shape)), random)
    pixels[1, random.random(SCENE.shape) < 0.9] = pixels[2] = np.nan
    before = pixels.copy()
    for view in pixels, pixels[:, ::-1, 3:]:
        np.testing.assert_allclose(filled(view, radius, elsewhere), literal_filled(view, radius, elsewhere), rtol=1e-6)
    np.testing.assert_array_equal(pixels, before)


def literal_contrast(intensity):
    """Return each pixel over the second brightest of the eight 3×3 squares around its own, or 0 if there is none."""
    contrast, around = np.zeros(intensity.shape), squares(intensity, 4)
    for y, x in np.ndindex(intensity.shape):
        ring = [around[y, x, i : i + 3, j : j + 3] for i in (0, 3, 6) for j in (0, 3, 6) if (i, j) != (3, 3)]
        means = sorted(square[square > 0].mean() for square in ring if (square > 0).any())
        if len(means) > 1:
            contrast[y, x] = intensity[y, x] / means[-2]
    return contrast


@pytest.mark.parametrize("wanted", PARTS)
@pytest.mark.parametrize("looks", [1, 4.4])
def test_point_targets(looks, wanted):
    # One pixel of speckle over the mean of nine follows Fisher's law, and passes this once in a million.
    threshold, random = fisher.isf(1e-6, 2 * looks, 2 * 9 * looks), np.random.default_rng(4)
    intensity = random.gamma(looks, 1 / looks, SCENE.shape)
    is_bright = random.random(SCENE.shape) < 0.02
    intensity[is_bright] = threshold * random.uniform(1, 3, is_bright.sum())
    intensity[:, 40] *= 20 * threshold  # a line
    intensity[random.random(SCENE.shape) < 0.1] = 0
    intensity[random.random(SCENE.shape) < 0.05] = -1
    intensity = with_holes(intensity, random)
    intensity[28, 10] = 1e6  # alone in the large hole
    contrast = literal_contrast(intensity)
    assert (contrast > threshold).sum() > 10 and (is_bright & (contrast < threshold)).sum() > 5
    result = targets.without_targets(block_around(intensity[None], wanted, targets.REACH), looks)
    expected = np.where(contrast > threshold, np.nan, intensity)
    np.testing.assert_array_equal(result.part(wanted)[0], expected[wanted.within(SCENE)])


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


def literal_removal(noisy, noise, a, b):
    result, bounds = noisy.astype(float), literal_bounds(noisy)
    for y, x in np.argwhere(~np.isnan(noisy)):
        variance, bound = a + b * float(noisy[y, x]), bounds[y, x]
        if variance < b**2:  # under one photon
            result[y, x] -= noise[y, x]
        else:
            result[y, x] -= np.clip(noise[y, x] * min(bound**2 / variance, 1), -bound, bound)
    return result


@pytest.mark.parametrize("wanted", PARTS)
@pytest.mark.parametrize(("a", "b"), [(25, 0), (4, 0.5), (-100, 4)])
def test_the_bound_on_removed_noise(a, b, wanted):
    """The noise grows from left to right, so the bound fades the estimate, then clips it, then lets it pass."""
    random, (rows, columns) = np.random.default_rng(5), np.indices(SCENE.shape)
    noisy = 2.0 * rows + 0.5 * columns + random.normal(0, np.geomspace(0.02, 8, SCENE.shape[1]), SCENE.shape)
    noisy[2:10, 20:30] = 90  # saturated
    noisy, noise = with_holes(noisy, random), random.normal(0, 12, SCENE.shape).astype(np.float32)
    inside = wanted.within(SCENE)
    band = block_around(noisy[None], wanted, noise_bound.REACH)
    noise_bound.remove_noise(band, wanted, result := noise[inside].copy(), a, b)
    np.testing.assert_allclose(result, literal_removal(noisy, noise, a, b)[inside], atol=1e-3)
