"""The quality of ``nl-bayes``, its seams, its hard cases and its parameters."""

import numpy as np
import pytest
from scipy.ndimage import binary_dilation, gaussian_filter, laplace
from skimage import data

from stillscene import InputError, denoise
from stillscene.filters.nl_bayes.settings import PROFILES
from tests.support.scenes import clean_scene, in_chunks, noisy_scene, psnr, rmse, set12, with_noise


@pytest.mark.parametrize("profile", PROFILES)
def test_every_profile_halves_the_noise(profile):
    assert rmse(denoise(noisy_scene(), "nl-bayes", sigma=60, profile=profile), clean_scene()) < 30


@pytest.mark.parametrize("patch", [3, 7, 9, (7, 5)])
def test_every_patch_size_halves_the_noise(patch):
    assert rmse(denoise(noisy_scene(), "nl-bayes", sigma=60, patch=patch), clean_scene()) < 30


def test_paper_a_reaches_the_papers_figure_on_lena():
    assert psnr(denoise(with_noise(set12(8), 1), "nl-bayes", sigma=1, profile="paper-a"), set12(8)) > 48.6


@pytest.mark.slow
@pytest.mark.parametrize("side", [64, 131, 257])
@pytest.mark.parametrize("settings", [{"sigma": 60}, {"a": 400, "b": 3, "profile": "paper-d", "mask": "pasteboost"}])
def test_chunked_equals_whole(side, settings):
    image = np.stack([noisy_scene(260, 520, seed=seed) for seed in (0, 1)])
    image[:, 40:90, 100:300] = image[1, 200:, 250:270] = image[0, ::37, ::23] = np.nan
    np.testing.assert_array_equal(
        in_chunks(image, "nl-bayes", side, **settings), denoise(image, "nl-bayes", **settings)
    )


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["fast", "balanced", "best"])
def test_chunked_equals_whole_where_the_roughness_changes(profile):
    y, x = np.indices((420, 200))
    image = with_noise(np.zeros(y.shape), 1) * np.float32(2 + 1.6 * np.sin(y / 23) * np.cos(x / 50))
    settings = {"sigma": 1, "profile": profile}
    np.testing.assert_array_equal(in_chunks(image, "nl-bayes", 110, **settings), denoise(image, "nl-bayes", **settings))


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (7, 9)])
def test_scenes_smaller_than_a_patch(shape):
    image = with_noise(np.full(shape, 100.0), 5)
    result = denoise(image, "nl-bayes", sigma=5)
    assert result.shape == shape
    assert rmse(result, 100) <= rmse(image, 100) + 1e-4


def test_gain_changes_nothing():
    np.testing.assert_array_equal(denoise(noisy_scene() / 1024, "nl-bayes") * 1024, denoise(noisy_scene(), "nl-bayes"))


def test_an_offset_costs_no_quality():
    plain, raised = (denoise(noisy_scene() / 60 + offset, "nl-bayes", sigma=1) - offset for offset in (0, 10_000))
    assert rmse(raised, clean_scene() / 60) < 1.01 * rmse(plain, clean_scene() / 60)


@pytest.mark.parametrize("sigma", [0.01, 0.3, 3])
def test_huge_contrast_never_makes_it_worse(sigma):
    clean = clean_scene() * 16
    assert rmse(denoise(with_noise(clean, sigma), "nl-bayes", sigma=sigma), clean) < 1.02 * sigma


def test_an_undeclared_fill_value_does_not_spread():
    image = noisy_scene()
    image[50:60, 50:60] = -3.4e38
    result = denoise(image, "nl-bayes", sigma=60)
    assert np.isfinite(result).all()
    assert rmse(result[image > -1e9], clean_scene()[image > -1e9]) < 30


@pytest.mark.parametrize("pattern", ["block", "scattered", "stripes"])
def test_missing_pixels_stay_missing_and_their_neighbours_are_denoised(pattern):
    y, x = np.indices(clean_scene().shape)
    missing = {
        "block": x + y > 220,
        "scattered": np.random.default_rng(1).random(y.shape) < 0.2,
        "stripes": y % 5 == 0,
    }[pattern]
    result = denoise(np.where(missing, np.nan, noisy_scene()), "nl-bayes", sigma=60)
    np.testing.assert_array_equal(np.isnan(result), missing)
    rim = binary_dilation(missing) & ~missing
    assert rmse(result[rim], clean_scene()[rim]) < 38
    assert abs(np.mean(result[rim] - noisy_scene()[rim])) < 6


def test_a_band_that_is_missing_does_not_harm_the_others():
    result = denoise(np.stack([noisy_scene(), np.full_like(noisy_scene(), np.nan)]), "nl-bayes", sigma=60)
    np.testing.assert_array_equal(result[0], denoise(noisy_scene(), "nl-bayes", sigma=60))


@pytest.mark.parametrize("profile", ["balanced", "paper-a"])
@pytest.mark.parametrize("sigma", [60, 600])
def test_saturated_and_constant_areas_come_out_untouched(profile, sigma):
    image = noisy_scene()
    image[20:70, 30:120], image[150:, :60] = 4095, 0
    result = denoise(image, "nl-bayes", sigma=sigma, profile=profile)
    flat = (image == 4095) | (image == 0)
    np.testing.assert_array_equal(result[flat], image[flat])


@pytest.mark.parametrize("sigma", [5, 50, 500])
def test_a_smooth_scene_stays_smooth(sigma):
    smooth = gaussian_filter(clean_scene(), 6)
    result = denoise(smooth, "nl-bayes", sigma=sigma)
    assert rmse(result, smooth) < 2
    assert laplace(result).std() < 1.1 * laplace(smooth).std()


@pytest.mark.parametrize("overstated", [2, 10])
def test_an_overstated_sigma_still_lowers_the_noise(overstated):
    clean = np.kron(np.random.default_rng(0).integers(0, 4, (4, 4)) * 500.0, np.ones((40, 40)))
    assert rmse(denoise(with_noise(clean, 1), "nl-bayes", sigma=overstated), clean) < 0.7


def test_bands_gain_from_each_other():
    clean = np.moveaxis(data.astronaut()[50:250, 100:300], -1, 0).astype(float)
    noisy = with_noise(clean, 25)
    apart = np.stack([denoise(band, "nl-bayes", sigma=25) for band in noisy])
    assert psnr(denoise(noisy, "nl-bayes", sigma=25), clean) > psnr(apart, clean) + 1


@pytest.mark.parametrize("counts", [0.5, 2, 20, 2000])
def test_poisson_gaussian_noise_is_removed_without_bias(counts):
    random = np.random.default_rng(0)
    noisy = random.normal(3 * random.poisson(counts, (256, 256)), 1)
    result = denoise(noisy, "nl-bayes", noise="poisson-gaussian", a=1, b=3)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.015)
    assert result.std() < 0.3 * noisy.std()


@pytest.mark.parametrize("b", [0, 1e-12])
def test_poisson_gaussian_tends_to_gaussian(b):
    assert rmse(denoise(noisy_scene(), "nl-bayes", a=3600, b=b), denoise(noisy_scene(), "nl-bayes", sigma=60)) < 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sigam": 1}, "unknown parameter 'sigam': did you mean 'sigma'"),
        ({"sigma": -1}, "sigma=-1 .* greater than 0"),
        ({"sigma": "nan"}, "sigma"),
        ({"sigma": "4,6"}, "2 values but the scene has 1 band"),
        ({"patch": 4}, "odd, such as 3 or 5"),
        ({"patch": 11}, "less than or equal to 9"),
        ({"patch": 3, "mask": 5}, "at most patch=3"),
        ({"profile": "quick"}, "'fast', 'balanced'"),
        ({"sigma": 1, "a": 1, "b": 1}, "one or the other"),
        ({"a": 1}, "give both"),
        ({"a": 0, "b": 0}, "make a positive"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        denoise(noisy_scene(), "nl-bayes", **parameters)


def test_bands_gain_even_where_one_runs_against_the_others():
    clean = np.stack([clean_scene(), clean_scene() * 0.8, 3000 - 1.5 * clean_scene(), clean_scene(seed=1)])
    noisy = with_noise(clean, 80)
    apart = np.stack([denoise(band, "nl-bayes", sigma=80) for band in noisy])
    assert rmse(denoise(noisy, "nl-bayes", sigma=80)[:3], clean[:3]) < 0.8 * rmse(apart[:3], clean[:3])
