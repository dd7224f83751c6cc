"""The detection of point targets, against its definition, written out pixel by pixel in float64."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import f as fisher

from stillscene.filters.speckle import targets
from tests.support.small_blocks import PARTS, SCENE, block_around, squares, with_holes


def literal_contrast(intensity):
    """Return each pixel over the second brightest of the eight 3×3 squares around its own, or 0 if there is none."""
    contrast, around = np.zeros(intensity.shape), squares(intensity, 4)
    for y, x in np.ndindex(intensity.shape):
        ring = [around[y, x, i : i + 3, j : j + 3] for i in (0, 3, 6) for j in (0, 3, 6) if (i, j) != (3, 3)]
        means = sorted(square[square > 0].mean() for square in ring if (square > 0).any())
        if len(means) > 1:
            contrast[y, x] = intensity[y, x] / means[-2]
    return contrast


@cache
def scene_with_targets(looks):
    """Return an intensity, and the same with NaN at each target."""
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
    return intensity, np.where(contrast > threshold, np.nan, intensity)


@pytest.mark.parametrize("wanted", PARTS)
@pytest.mark.parametrize("looks", [1, 4.4])
def test_point_targets(looks, wanted):
    intensity, expected = scene_with_targets(looks)
    result = targets.without_targets(block_around(intensity[None], wanted, targets.REACH), looks)
    np.testing.assert_array_equal(result.part(wanted)[0], expected[wanted.within(SCENE)])
