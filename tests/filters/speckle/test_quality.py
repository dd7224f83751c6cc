import numpy as np
import pytest
from skimage import data

from stillscene import InputError, denoise
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.tally import Tally
from stillscene.filters.likelihood.calibration import calibrated_h
from tests.support.scenes import (
    clean_scene,
    in_chunks,
    noisy_scene,
    phase_rmse,
    psnr,
    resolved_filter,
    rmse,
    set12,
    slc_pair,
    speckled,
    with_noise,
)

Y, X = np.mgrid[:128, :128]
SQUARE = (abs(Y - 64) < 32) & (abs(X - 64) < 32)


@pytest.mark.parametrize(("looks", "least"), [(1, 26.0), (4, 28.8)])
def test_sar_bayes_on_camera(looks, least):
    amplitude = data.camera() + 1.0
    assert psnr(np.sqrt(denoise(speckled(amplitude**2, looks), "sar-bayes", looks=looks)), amplitude) > least


@pytest.mark.parametrize(("looks", "h"), [(1, 4.33), (2, 2.02), (4, 0.957), (16, 0.229)])
def test_calibrated_h(looks, h):
    assert calibrated_h(looks, (0.0, 0.0), 7, 0.92) == pytest.approx(h, rel=0.03)
    assert calibrated_h(looks, (0.4, 0.4), 7, 0.92) > 1.05 * h


@pytest.mark.parametrize(
    ("name", "settings", "deviation", "lag_one"),
    [("nl-means", {}, 36.88, 0.015), ("ppb", {"prefilter": False}, 37.06, 0.009)],
)
def test_method_noise_on_lena_is_the_reports(name, settings, deviation, lag_one):
    noisy = with_noise(set12(8), 40).clip(0, 255)
    removed = noisy - denoise(noisy, name, sigma=40, **settings)
    assert abs(removed.mean()) < 0.15
    assert removed.std() == pytest.approx(deviation, abs=0.2)
    assert np.corrcoef(removed[:, 1:].ravel(), removed[:, :-1].ravel())[0, 1] == pytest.approx(lag_one, abs=0.012)


def test_iterating_converges_to_log_two():
    def convergence(iterations):
        chosen, pixels = resolved_filter(
            speckled(clean_scene() ** 2, 1), "ppb", looks=1, iterations=iterations, prefilter=False
        )
        scene = Box.of(pixels.shape)
        chosen.run(Block(pixels, scene, scene), scene, tally := Tally())
        return tally.mean("convergence") - np.log(2)

    assert 0 < convergence(8) < convergence(2) / 10


def test_gaussian_ppb_is_seamless_around_holes():
    image = noisy_scene()
    image[50:80, 60:150] = np.nan
    result = denoise(image, "ppb", noise="gaussian")
    np.testing.assert_array_equal(in_chunks(image, "ppb", 77, noise="gaussian"), result)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert rmse(result, clean_scene()) < 40


def test_a_pixel_whose_weights_all_underflow_is_unchanged():
    noisy = speckled(np.ones((40, 40)), 1)
    np.testing.assert_array_equal(
        denoise(noisy, "ppb", looks=1, h=1e-6, iterations=1, keep_targets=False)[12:-12, 12:-12], noisy[12:-12, 12:-12]
    )


@pytest.mark.parametrize("brighter", [1, 4])
def test_insar_phase_step(brighter):
    phase = 1.5 * SQUARE
    assert phase_rmse(denoise(slc_pair(phase, 0.7, np.where(SQUARE, brighter, 1)), "nl-insar")[1], phase) < 0.1


@pytest.mark.parametrize(("degrees", "period"), [(0, 16), (30, 16), (90, 16), (135, 16), (250, 5)])
def test_insar_fringes(degrees, period):
    phase = 2 * np.pi * (X * np.cos(np.radians(degrees)) + Y * np.sin(np.radians(degrees))) / period
    _, found, coherence = denoise(slc_pair(phase, 0.7), "nl-insar")
    assert phase_rmse(found, phase) < 0.08
    assert coherence.mean() == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("truth", [0.3, 0.6, 0.95])
def test_insar_coherence_with_unequal_powers(truth):
    reflectivity, _, coherence = denoise(slc_pair(X * 0.2, truth) * np.reshape([300, 100], (2, 1, 1)), "nl-insar")
    assert rmse(coherence, truth) < 0.05
    assert reflectivity.mean() == pytest.approx(30_000, rel=0.03)


@pytest.mark.slow
def test_insar_is_seamless_and_keeps_holes_zeros_and_targets():
    y, x = np.mgrid[:150, :420]
    pair = slc_pair(np.hypot(x - 99, y - 50) / 3, 0.8)
    pair[0, 60:90, 200:260], pair[:, :30, :30], pair[:, 120, 300] = np.nan, 0, 100
    result = denoise(pair, "nl-insar")
    np.testing.assert_array_equal(in_chunks(pair, "nl-insar", 101), result)
    np.testing.assert_array_equal(~np.isfinite(result), np.broadcast_to(np.isnan(pair[0]), result.shape))
    assert result[0, 120, 300] == pytest.approx(1e4, rel=1e-3)


@pytest.mark.parametrize("image", [np.ones((2, 9, 9)), np.ones((9, 9), complex), np.ones((3, 9, 9), complex)])
def test_insar_needs_a_complex_pair(image):
    with pytest.raises(InputError, match="two complex images"):
        denoise(image, "nl-insar")
