"""What is plain in the input stays, and nothing is invented."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, uniform_filter

from stillscene import denoise
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.speckle import plain
from stillscene.filters.speckle.map import Speckle, SpeckleMap
from tests.support.radar import found_and_false, multilooked, small_things
from tests.support.scenes import speckled


def despeckled(image, **parameters):
    return denoise(image, "sar-bayes", domain="intensity", **parameters)


def restored_from_flat(noisy, speckle):
    box = Box.of(noisy.shape)
    blocks = (Block(each[None].astype(np.float32), box, box) for each in (noisy, np.ones_like(noisy)))
    return plain.restored(*blocks, SpeckleMap.uniform(speckle), box)[0]


@pytest.mark.parametrize("parameters", [{}, {"profile": "fast"}], ids=str)
def test_small_ponds_stay(parameters):
    noisy, is_pond = small_things(np.random.default_rng(1), -10)
    found, false = found_and_false(despeckled(noisy, **parameters), is_pond, -10)
    assert found >= 58
    assert false <= 4


def test_a_few_ponds_stay_as_well_as_many():
    noisy, is_pond = small_things(np.random.default_rng(2), -10, spacing=80, count=3)
    assert found_and_false(despeckled(noisy), is_pond, -10)[0] >= 8


@pytest.mark.parametrize("decibels", [-6, 6])
def test_a_patch_comes_back_whatever_the_filter_made_of_it(decibels):
    truth = np.ones((60, 60))
    truth[28:33, 28:33] = 10 ** (decibels / 10)
    result = restored_from_flat(speckled(truth, 5), Speckle(5))
    assert 10 * np.log10(result[29:32, 29:32].mean()) == pytest.approx(decibels, abs=1.5)
    result[24:37, 24:37] = 1
    np.testing.assert_array_equal(result, 1)


@pytest.mark.parametrize(("looks", "lag_one"), [(1, 0), (1, 0.6), (5, 0.8)])
def test_the_limits_are_the_quantiles_of_speckle(looks, lag_one):
    means = uniform_filter(speckled(np.ones((700, 700)), looks, (lag_one, lag_one)), 3)
    lowest, low, high, highest = plain._limits_in(SpeckleMap.uniform(Speckle(looks, lag_one, lag_one)))
    assert (low, high) == pytest.approx(np.quantile(means, [0.159, 0.841]), rel=0.03)
    assert np.sum(means < lowest) < 15 < np.sum(means < 1.5 * lowest)
    assert means.max() < highest < 1.6 * means.max()


@pytest.mark.parametrize(("profile", "most"), [("balanced", 0.03), ("fast", 0.045)])
@pytest.mark.parametrize(("looks", "oversampling"), [(1, 1), (1, 1.3), (5, 2.5)])
def test_even_speckle_comes_out_even(profile, most, looks, oversampling):
    noisy = multilooked(np.ones((256, 256)), looks, np.random.default_rng(3), (oversampling, oversampling))
    result = despeckled(noisy, profile=profile)
    assert np.std(result - gaussian_filter(result, 4)) < most
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.02)
