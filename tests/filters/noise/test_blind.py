"""Estimating the noise of a scene, and filtering with that estimate."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from stillscene import denoise, estimate_noise
from tests.support.scenes import clean_scene, psnr, set12, speckled, with_noise

CLEAN = clean_scene(400, 400) / 10


def blurred_noise(shape, width, seed=0):
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return noise / noise.std()


def lag_one(noise):
    return [np.corrcoef(each[1:].ravel(), each[:-1].ravel())[0, 1] for each in (noise, noise.T)]


@pytest.mark.parametrize("number", [1, 5, 9, 11])
@pytest.mark.parametrize(("sigma", "width"), [(10, 0), (50, 0), (25, (0.5, 0.8)), (25, 0.8)])
def test_gaussian_noise_on_photographs(number, sigma, width):
    noise = blurred_noise(set12(number).shape, width)
    found = estimate_noise(set12(number) + sigma * noise, "gaussian")
    assert found.sigma == pytest.approx(sigma, rel=0.05)
    assert found.correlation == pytest.approx(lag_one(noise), abs=0.05)


@pytest.mark.parametrize(("looks", "width"), [(1, 0), (10, 0), (1, (0.6, 0.9)), (4, 0.7)])
def test_the_looks_and_correlation_of_speckle(looks, width):
    speckle = sum(blurred_noise(CLEAN.shape, width, seed) ** 2 for seed in range(2 * looks)) / (2 * looks)
    found = estimate_noise(CLEAN * np.sqrt(speckle), "speckle", domain="amplitude")
    assert found.looks == pytest.approx(looks, rel=0.1)
    assert found.correlation == pytest.approx(lag_one(speckle), abs=0.05)


@pytest.mark.parametrize("trap", ["saturated", "fill", "scattered holes", "a sliver in a large scene"])
def test_saturation_fill_and_holes_do_not_sway_the_estimate(trap):
    noisy = with_noise(CLEAN, 12)
    if trap == "saturated":
        noisy = np.minimum(noisy, 110)
    elif trap == "fill":
        noisy[:250] = 100
    elif trap == "scattered holes":
        noisy = np.where(
            np.random.default_rng(0).random(noisy.shape) < 0.2, np.nan, with_noise(gaussian_filter(CLEAN, 9), 12)
        )
    else:
        noisy = np.pad(noisy[:150], ((0, 3500), (0, 3500)), constant_values=np.nan)
    assert estimate_noise(noisy, "gaussian").sigma == pytest.approx(12, rel=0.06)


def test_each_band_has_its_own_noise():
    assert estimate_noise(np.stack([with_noise(CLEAN, 10), with_noise(CLEAN, 30)])).sigma == pytest.approx(
        (10, 30), rel=0.05
    )


def test_a_blind_run_is_as_good_as_a_told_one():
    noisy = with_noise(CLEAN, 20)
    assert psnr(denoise(noisy), CLEAN) > psnr(denoise(noisy, "nl-bayes", sigma=20), CLEAN) - 0.1


@pytest.mark.parametrize("name", ["nl-bayes", "ppb", "sar-bayes"])
def test_modelling_correlation_gains_half_a_decibel(name):
    if name == "nl-bayes":
        noisy, level, amplitude = CLEAN + 20 * blurred_noise(CLEAN.shape, 0.65), {"sigma": 20}, np.asarray
    else:
        noisy, level, amplitude = speckled(CLEAN**2, 1, (0.3, 0.4)), {"looks": 1, "correlation": 0}, np.sqrt
    assert psnr(amplitude(denoise(noisy, name)), CLEAN) > psnr(amplitude(denoise(noisy, name, **level)), CLEAN) + 0.5


def test_sar_bayes_finds_the_correlation_that_given_looks_leave_out():
    noisy = speckled(CLEAN**2, 1, (0.3, 0.4))
    found, told = (np.sqrt(denoise(noisy, "sar-bayes", looks=1, **more)) for more in ({}, {"correlation": (0.3, 0.4)}))
    assert psnr(found, CLEAN) > psnr(told, CLEAN) - 0.2
