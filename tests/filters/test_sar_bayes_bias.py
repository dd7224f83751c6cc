from functools import partial

import numpy as np
import pytest

from stillscene import denoise
from tests.support.scenes import quartile_biases, ripples, road_bias, set12, speckled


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
    assert abs(np.mean(biases, axis=0)).max() < 0.06


@pytest.mark.parametrize(("degrees", "most"), [(0, 2.0), (30, 0.8)])
def test_a_dark_road_stays_dark(degrees, most):
    assert abs(road_bias(DESPECKLE, degrees)) < most


@pytest.mark.parametrize(("looks", "correlation", "most"), [(1, (0.3, 0.4), 0.02), (5, (0.6, 0.7), 0.013)])
def test_flat_correlated_speckle_comes_out_without_ripples(looks, correlation, most):
    assert ripples("sar-bayes", looks, correlation) < most
