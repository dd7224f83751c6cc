from functools import partial

import numpy as np
import pytest

from stillscene import denoise
from tests.support.scenes import clean_scene, in_chunks, quartile_biases, ripples, rmse, road_bias, set12, speckled


@pytest.mark.parametrize("looks", [1, 3])
def test_dark_fields_between_bright_ones_keep_their_level(looks):
    """Restoring the local mean hides a bias, except here: it hands what is lacking to the bright pixels."""
    column = np.arange(192) % 32
    clean = np.broadcast_to(np.where(column < 20, 1.0, 30.0), (160, 192))
    noisy, dark = speckled(clean, looks), (column >= 4) & (column < 16)
    result = denoise(noisy, "sar-bayes", looks=looks, domain="intensity")
    assert result[:, dark].mean() == pytest.approx(noisy[:, dark].mean(), rel=0.04)


DESPECKLE = partial(denoise, filter="sar-bayes", looks=1, domain="intensity")


def test_each_quartile_of_brightness_keeps_its_level():
    truths = [(set12(number) + 1) ** 2 for number in (2, 3, 5, 7)]
    biases = [quartile_biases(DESPECKLE(speckled(truth, 1)), truth) for truth in truths]
    darkest, *others = abs(np.mean(biases, axis=0))
    assert darkest < 0.21  # the conditional mean brightens dark detail that the speckle hides
    assert max(others) < 0.07


@pytest.mark.parametrize(("degrees", "most"), [(0, 1), (30, 2)])
def test_a_dark_road_stays_dark(degrees, most):
    assert abs(road_bias(DESPECKLE, degrees)) < most


@pytest.mark.parametrize(("looks", "correlation", "most"), [(1, (0.3, 0.4), 0.02), (5, (0.6, 0.7), 0.013)])
def test_flat_correlated_speckle_comes_out_without_ripples(looks, correlation, most):
    assert ripples("sar-bayes", looks, correlation) < most


@pytest.mark.parametrize("correlation", [(0, 0), (0.3, 0.4)])
def test_the_fast_profile_is_seamless_and_keeps_the_mean_and_the_holes(correlation):
    noisy = speckled(truth := clean_scene() ** 2, 1, correlation)
    noisy[40:60, 90:130] = np.nan
    settings = {"looks": 1, "domain": "intensity", "correlation": correlation, "profile": "fast"}
    result = denoise(noisy, "sar-bayes", **settings)
    np.testing.assert_array_equal(in_chunks(noisy, "sar-bayes", 90, **settings), result)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(noisy))
    assert np.nanmean(result) == pytest.approx(np.nanmean(noisy), rel=0.005)
    assert rmse(result**0.5, truth**0.5) < 0.4 * rmse(noisy**0.5, truth**0.5)
