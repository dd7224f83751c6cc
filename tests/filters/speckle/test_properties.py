"""What holds for every speckle filter."""

import numpy as np
import pytest
from scipy.ndimage import binary_dilation

from stillscene import InputError, denoise
from tests.support.scenes import clean_scene, in_chunks, rmse, speckled

PATCH_BASED = ["ppb", "nl-sar", "sar-bayes"]
FILTERS = [*PATCH_BASED, "lattice", "lee", "willman", "kuan", "frost", "gamma-map", "boxcar", "median"]
REFLECTIVITY = clean_scene(120, 150) ** 2
NOISY = speckled(REFLECTIVITY, 4)


def despeckle(image, name, **parameters):
    parameters = {"looks": 4, "domain": "intensity"} | parameters
    if name in ("boxcar", "median"):
        del parameters["looks"]
    return denoise(image, name, **parameters)


def relative_gap(result, expected):
    return np.quantile(abs(result / expected - 1), 0.9)


@pytest.mark.slow
@pytest.mark.parametrize("name", FILTERS)
def test_chunked_equals_whole(name):
    image = speckled(clean_scene(150, 900) ** 2, 2)
    image[40:90, 100:300], image[::17, ::23], image[100, ::40], image[:9, 500:] = np.nan, np.nan, 1e10, 0
    np.testing.assert_array_equal(in_chunks(image, name, 113), denoise(image, name))
    np.testing.assert_array_equal(in_chunks(image.T, name, 128), denoise(image.T, name))


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("gain", [1e-9, 3.7, 1e4])
def test_gain_changes_nothing(name, gain):
    # Rounding can tip a choice of patch or isoline, which moves the pixels near it a little.
    gap = abs(despeckle(NOISY * np.float32(gain), name) / gain / despeckle(NOISY, name) - 1)
    assert np.median(gap) < 1e-5
    assert gap.mean() < 1e-3


@pytest.mark.parametrize("name", FILTERS)
def test_each_domain_gives_the_same_reflectivity(name):
    expected = despeckle(NOISY, name)
    complex_image = np.sqrt(NOISY) * np.exp(1j * np.arange(150))
    assert relative_gap(despeckle(np.sqrt(NOISY), name, domain="amplitude") ** 2, expected) < 1e-3
    assert relative_gap(10 ** (despeckle(10 * np.log10(NOISY), name, domain="db") / 10), expected) < 1e-3
    assert relative_gap(despeckle(complex_image, name), expected) < 1e-3


@pytest.mark.parametrize("name", FILTERS)
def test_missing_pixels_stay_missing_and_the_rim_is_filtered_without_bias(name):
    missing = np.random.default_rng(0).random(NOISY.shape) < 0.03
    missing[30:70, 40:110] = True
    noisy = speckled(np.ones(missing.shape), 4)
    result = despeckle(np.where(missing, np.nan, noisy), name)
    np.testing.assert_array_equal(np.isnan(result), missing)
    rim = binary_dilation(missing) & ~missing
    assert result[rim].std() < 0.6 * noisy[rim].std()
    assert result[rim].mean() == pytest.approx(result[~missing & ~rim].mean(), rel=0.02)


@pytest.mark.parametrize("name", FILTERS)
def test_zeros_negatives_and_sixty_decibels_stay_finite(name):
    image = speckled(np.tile(np.geomspace(1e-3, 1e3, 150), (120, 1)), 1) - np.float32(2e-3)
    image[20:60, 20:100], image[::7, ::5] = 0, 0
    result = despeckle(image, name, looks=1)
    assert np.isfinite(result).all()
    assert 0 <= result.min() <= result.max() < 2 * image.max()
    np.testing.assert_allclose(despeckle(np.zeros((20, 20)), name), 0, atol=1e-8)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (5, 3)])
def test_tiny_constant_scenes(name, shape):
    np.testing.assert_allclose(despeckle(np.full(shape, 7.0), name), 7, rtol=1e-3)


@pytest.mark.parametrize("name", [*PATCH_BASED, "lattice"])
def test_dark_areas_are_filtered_as_well_as_bright_ones_even_with_negative_values(name):
    noisy = speckled(np.ones((128, 192)), 1) - np.float32(0.1)
    noisy[:, 128:] *= 1000
    dark = despeckle(noisy, name, looks=1)[:, :110]
    assert dark.mean() ** 2 / dark.var() > 40


@pytest.mark.parametrize("name", PATCH_BASED)
@pytest.mark.parametrize("looks", [1, 4])
def test_the_mean_is_kept_on_strong_texture(name, looks):
    texture = np.exp(np.kron(np.random.default_rng(1).normal(0, 1.2, (60, 75)), np.ones((2, 2))))
    noisy = speckled(texture, looks)
    assert despeckle(noisy, name, looks=looks).mean() == pytest.approx(noisy.mean(), rel=0.01)


@pytest.mark.parametrize("name", PATCH_BASED)
def test_a_point_target_keeps_its_peak_and_lends_nothing(name):
    noisy = speckled(np.ones((90, 90)), 1)
    noisy[45, 45] = noisy[20, 20] = noisy[20, 23] = noisy[0, 60] = 1000
    result = despeckle(noisy, name, looks=1)
    np.testing.assert_array_equal(result[noisy == 1000], 1000)
    assert rmse(result[noisy < 1000], 1) < 0.2


@pytest.mark.parametrize(
    ("image", "domain"),
    [
        (NOISY / 1e6 - 0.1, "intensity"),
        (np.sqrt(NOISY).astype(np.uint16), "amplitude"),
        (10 * np.log10(NOISY) - 75, "db"),
    ],
)
def test_the_domain_follows_convention(image, domain):
    np.testing.assert_array_equal(denoise(image, "ppb", looks=4), denoise(image, "ppb", looks=4, domain=domain))


def test_parameters_of_the_other_noise_model_are_refused():
    with pytest.raises(InputError, match="keep to one"):
        denoise(NOISY, "ppb", sigma=3, looks=2)
    with pytest.raises(InputError, match="complex scene gives intensity"):
        denoise(NOISY.astype(complex), "ppb", domain="db")
