"""With no options, texture is not taken for noise."""

import logging

import numpy as np
import pytest
from scipy.ndimage import convolve1d, zoom

from benchmarks.harm import OWN_NOISE, with_noise
from benchmarks.real_scenes import read
from stillscene import denoise, estimate_noise
from stillscene.filters.nl_bayes import model
from tests.support.cases import ground
from tests.support.scenes import clean_scene, real, resolved_filter, rmse


@pytest.fixture
def caplog(caplog):
    """A cluster that ran earlier in this process may have silenced the handler."""
    with caplog.at_level(logging.WARNING, "stillscene"):
        yield caplog


def white(shape, sigma, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, shape)


def forest(side=256):
    return 800 + 150 * ground(1, 6, (side, side)) + 50 * ground(2, 0.9, (side, side))


def terrain(side, seed=0):
    """Heights whose relief is rougher in some parts than in others, at every scale."""
    relief = sum(scale * ground(seed + scale, scale, (side, side)) for scale in (1, 2, 4, 8, 16))
    return 1500 + 12 * relief * np.exp(0.5 * ground(seed + 50, 12, (side, side)))


def test_even_texture_is_not_noise():
    noisy = (clean := forest()) + white(clean.shape, 4)
    assert estimate_noise(noisy).sigma == pytest.approx(4, abs=0.8)
    assert rmse(denoise(noisy), clean) < 4


def test_every_crop_of_a_real_forest():
    real(name := "optical/pleiades_forest.tif")
    scene = read(name)[0]
    corners = [(y, x) for y in range(0, len(scene) - 255, 128) for x in range(0, scene.shape[1] - 255, 128)]
    assert max(estimate_noise(scene[y : y + 256, x : x + 256]).sigma for y, x in corners) < 9
    assert estimate_noise(scene).sigma == pytest.approx(4.5, abs=1)


@pytest.mark.parametrize(("top", "left", "side"), [(225, 361, 128), (240, 380, 64), (330, 330, 96)])
def test_a_small_stand_of_even_trees_is_not_correlated_noise(top, left, side):
    real(name := "optical/pleiades_pan.tif")
    assert estimate_noise(read(name)[0, top : top + side, left : left + side]).sigma < 9


def test_white_noise_over_even_trees_is_not_taken_together_with_them():
    real(name := "optical/pleiades_pan.tif")
    clean = read(name)[0, 300:556, 300:556]
    assert max(estimate_noise(clean + white(clean.shape, 15, seed)).sigma for seed in range(8)) < 18


def test_grey_that_was_saved_as_colour():
    noisy = clean_scene() + white(clean_scene().shape, 30)
    np.testing.assert_array_equal(denoise(np.stack([noisy] * 3)), np.stack([denoise(noisy)] * 3))


def test_a_reduced_scene_is_left_nearly_as_it_is(caplog):
    real(name := "optical/landsat8_reduced.tif")
    scene = read(name)[:, 100:356, 100:356]
    assert rmse(denoise(scene), scene) < np.mean(OWN_NOISE["landsat8_reduced"]) / 2
    assert any(record.levelno == logging.WARNING and "next to no noise" in record.message for record in caplog.records)


def test_a_scene_without_noise_says_so(caplog):
    denoise(1000 + 300 * ground(1, 5, (400, 400)))
    assert "next to no noise" in caplog.text


@pytest.mark.parametrize("side", [48, 128, 300])
def test_nameless_heights_keep_their_summits(side):
    heights = terrain(side).round()
    assert abs(denoise(heights) - heights).max() < 2


@pytest.mark.parametrize("kind", ["white", "correlated", "poisson-gaussian"])
@pytest.mark.parametrize("name", ["pleiades_forest", "quickbird_pan", "landsat7_6band"])
def test_a_real_scene_with_a_little_noise_comes_out_better(name, kind):
    real(path := f"optical/{name}.tif")
    clean = read(path)[:3, :192, :192]
    noisy, _ = with_noise(clean, 4 * np.array(OWN_NOISE[name][:3]), kind, 1)
    assert rmse(denoise(noisy), clean) < rmse(noisy, clean)


def test_other_bands_tell_noise_from_white_texture():
    texture = 40 * ground(3, 0.3, (160, 160)) * np.exp(0.3 * ground(4, 5, (160, 160)))
    noisy = 900 + np.array([1, 0.8, 1.3, 0.9])[:, None, None] * texture + white((4, 160, 160), 5)
    assert estimate_noise(noisy).sigma == pytest.approx([5] * 4, rel=0.25)


@pytest.mark.parametrize("order", [0, 1, 3], ids=["nearest", "bilinear", "cubic"])
def test_noise_that_was_resampled_with_the_scene(order):
    clean = zoom(clean_scene(), 2, order=order)
    noisy = clean + zoom(white(clean_scene().shape, 30), 2, order=order)
    found = estimate_noise(noisy)
    assert found.sigma == pytest.approx(rmse(noisy, clean), rel=0.2)
    assert min(found.correlation) > 0.45
    assert rmse(denoise(noisy), clean) < 0.82 * rmse(noisy, clean)


def test_noise_that_was_sharpened():
    noise = white(clean_scene().shape, 30)
    for axis in 0, 1:
        noise = convolve1d(noise, [-0.12, 1, -0.12], axis)
    noisy = clean_scene() + noise
    told = denoise(noisy, "nl-bayes", sigma=noise.std(), correlation=-0.24 / 1.0288)
    assert estimate_noise(noisy).sigma == pytest.approx(noise.std(), rel=0.12)
    assert rmse(denoise(noisy), clean_scene()) < 1.04 * rmse(told, clean_scene())


def test_the_trial_lowers_an_estimate_that_is_too_high(monkeypatch):
    estimate = model.additive_noise
    monkeypatch.setattr(model, "additive_noise", lambda *given: (found := estimate(*given))._replace(a=4 * found.a))
    recipe, _ = resolved_filter(clean_scene() + white(clean_scene().shape, 30), "nl-bayes")
    assert recipe.groups[0].filter.sigma[0] == pytest.approx(30, rel=0.25)
    assert recipe.groups[0].confidence < 0.7


@pytest.mark.parametrize("parameters", [{}, {"filter": "nl-bayes", "a": -7273, "b": 1}])
def test_a_lake_darker_than_the_noise_curve_s_zero_keeps_its_level(parameters):
    relief = ground(5, 20, (256, 256))
    counts = 200 * 60 ** ((relief - relief.min()) / np.ptp(relief))
    scene = 7273 + counts + white(counts.shape, 1) * np.sqrt(counts)
    scene[100:112, 100:112] = 5000 + white((12, 12), 10)
    result = denoise(scene, **parameters)
    assert abs(result - scene)[100:112, 100:112].max() < 40
    assert rmse(result[120:], 7273 + counts[120:]) < 0.5 * rmse(scene[120:], 7273 + counts[120:])


def test_photon_noise_beside_dark_water():
    clean = 700 + 150 * ground(1, 6, (160, 160))
    clean[:, :40] = 2
    noisy = np.random.default_rng(0).poisson(clean).astype(np.float32)
    assert rmse(denoise(noisy), clean) < 0.5 * rmse(noisy, clean)


def test_three_photons_a_pixel_keep_their_mean():
    real(name := "optical/pleiades_pan.tif")
    scene = read(name)[0, :256, :256]
    counts = np.random.default_rng(0).poisson(3 * scene / scene.mean()).astype(np.float32)
    assert denoise(counts, "nl-bayes", noise="poisson-gaussian").mean() == pytest.approx(counts.mean(), rel=0.02)


@pytest.mark.parametrize("slope", [1.4, 1.8])
def test_relief_that_is_rough_everywhere_is_not_noise(slope, caplog):
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2)).clip(1 / 256)
    heights = np.fft.ifft2(np.fft.fft2(white(frequency.shape, 1)) / frequency**slope).real
    heights = 2000 * (heights - heights.min()) / np.ptp(heights)
    assert rmse(denoise(heights), heights) < 0.06 * np.diff(heights).std()
    assert "next to no noise" in caplog.text


@pytest.mark.parametrize(("photons", "gain"), [(0.5, 1), (2, 1), (2, 0.25)])
def test_a_few_photons_are_counted(photons, gain, caplog):
    counts = gain * np.random.default_rng(0).poisson(photons * np.exp(0.2 * ground(1, 8, (192, 192))))
    assert resolved_filter(counts, "auto")[0].groups[0].filter.b == (gain,)
    assert denoise(counts).mean() == pytest.approx(counts.mean(), abs=0.05 * gain)
    assert ("photon a pixel" in caplog.text) == (photons < 1)


def test_noise_that_texture_hides_is_lowered_and_plain_noise_is_not():
    for sigma, share in (4, 0.87), (150, 1):
        noisy = forest() + white((256, 256), sigma)
        (used,) = resolved_filter(noisy, "nl-bayes")[0].groups[0].filter.sigma
        assert used == pytest.approx(share * estimate_noise(noisy).sigma, rel=0.02)


def test_undeclared_fill_does_not_sway_the_estimate(caplog):
    noisy = ((clean := 500 + 100 * ground(1, 10, (192, 192))) + white(clean.shape, 10)).astype("float32")
    noisy[:, :60] = np.finfo("float32").min
    result = denoise(noisy)
    assert rmse(result[:, 60:], clean[:, 60:]) < 4
    assert np.array_equal(result[:, :60], noisy[:, :60])
    assert not caplog.text


def test_an_offset_that_float32_cannot_hold_is_named(caplog):
    noisy = 100 * ground(1, 10, (96, 96)) + white((96, 96), 30)
    denoise(1e5 + noisy)
    assert "offset" not in caplog.text
    denoise(1e9 + noisy)
    assert "subtract their offset" in caplog.text
