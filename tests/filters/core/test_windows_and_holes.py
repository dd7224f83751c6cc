"""Window sums and gap filling, against their definitions, written out pixel by pixel in float64."""

import numpy as np
import pytest

from stillscene.filters.core.holes import filled
from stillscene.filters.core.windows import valid_mean, window_sum
from tests.support.small_blocks import PARTS, SCENE, block_around, squares, with_holes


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
