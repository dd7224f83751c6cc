"""Speckle on a grid finer than its own."""

import numpy as np
import pytest
from scipy.ndimage import zoom

from stillscene import denoise, estimate_noise
from tests.support.scenes import rmse, speckled

FIELDS = np.kron(10 ** np.random.default_rng(2).uniform(-0.5, 0.5, (3, 3)), np.ones((32, 32)))


def finer(image, order, factor=2):
    return zoom(image, factor, order=order, grid_mode=True, mode="reflect")


def lag_ones(speckle):
    return [np.corrcoef(each[1:].ravel(), each[:-1].ravel())[0, 1] for each in (speckle, speckle.T)]


@pytest.mark.parametrize("factor", [2, 3, 1.5, (1, 2)])
def test_repeated_pixels_count_as_correlation(factor):
    speckle = finer(speckled(np.ones(FIELDS.shape), 4), 0, factor)
    found = estimate_noise(finer(FIELDS, 0, factor) * speckle, "speckle", domain="intensity")
    assert found.looks == pytest.approx(4, rel=0.1)
    assert found.correlation == pytest.approx(lag_ones(speckle), abs=0.04)


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize(("looks", "lag_one"), [(1, 0), (5, 0.45)])
def test_a_blind_run_smooths_nearly_as_well_as_a_told_one(order, looks, lag_one):
    speckle = speckled(np.ones(FIELDS.shape), looks, (lag_one, lag_one))
    noisy, truth, speckle = finer(FIELDS * speckle, order), finer(FIELDS, order), finer(speckle, order)
    told = {"looks": 1 / speckle.var(), "correlation": np.minimum(lag_ones(speckle), 0.9)}
    blind, best = (rmse(denoise(noisy, "sar-bayes", domain="intensity", **each) / truth, 1) for each in ({}, told))
    # Where cubic resampling overshoots below zero, the looks come out too few.
    assert blind < min((1.35 if noisy.min() < 0 else 1.2) * best, 0.4 * speckle.std())
