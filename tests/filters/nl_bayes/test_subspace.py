"""Cubes of many bands are filtered in the subspace of their spectra."""

import numpy as np
import pytest

from benchmarks.real_scenes import read
from stillscene import InputError, denoise, estimate_noise
from tests.support.cases import ground
from tests.support.runs import run
from tests.support.scenes import in_chunks, psnr, read_tiff, real, resolved_filter, rmse, write_tiff

BANDS, SHAPE = 60, (72, 80)
SIGMAS = np.linspace(10, 40, BANDS)
_WAVES = np.linspace(0, 1, BANDS)[:, None, None]
CLEAN = 2000 + sum(200 * np.cos(3 * order * _WAVES) * ground(order, 2, SHAPE) for order in range(4))
NOISY = (CLEAN + SIGMAS[:, None, None] * np.random.default_rng(0).standard_normal(CLEAN.shape)).astype(np.float32)


def test_each_band_s_noise_is_found():
    assert estimate_noise(NOISY, band_axis=0).sigma == pytest.approx(SIGMAS, rel=0.08)


def test_auto_finds_the_materials_and_beats_filtering_all_bands():
    recipe, _ = resolved_filter(NOISY, "auto")
    assert 4 <= recipe.groups[0].filter.components <= 6
    plain = denoise(NOISY, "nl-bayes", sigma=SIGMAS, band_axis=0)
    assert rmse(denoise(NOISY, band_axis=0), CLEAN) < 0.7 * rmse(plain, CLEAN)


def test_a_foreign_spectrum_in_one_pixel_survives():
    foreign = 150 * np.sin(40 * _WAVES.ravel())
    scene = NOISY.copy()
    scene[:, 30, 30] += foreign
    kept = (denoise(scene, band_axis=0) - CLEAN)[:, 30, 30]
    assert kept @ foreign / (foreign @ foreign) > 0.85


def test_dead_bands_are_copied_and_gaps_stay_gaps():
    scene = NOISY.copy()
    scene[7], scene[8], scene[20, 10:20, 10:20], scene[:, 50:55] = 3, np.nan, np.nan, np.nan
    result = denoise(scene, band_axis=0)
    assert np.array_equal(np.isnan(result), np.isnan(scene))
    assert np.array_equal(result[7:9], scene[7:9], equal_nan=True)
    assert rmse(result[21:, 10:20, 10:20], CLEAN[21:, 10:20, 10:20]) < 0.4 * SIGMAS.mean()


def test_gain_changes_nothing():
    assert rmse(denoise(NOISY / 1024, band_axis=0) * 1024, denoise(NOISY, band_axis=0)) < 0.02 * SIGMAS.mean()


@pytest.mark.slow
def test_chunks_and_a_cluster_give_the_same_bits_as_the_whole(client, tmp_path):
    whole = denoise(NOISY, band_axis=0)
    assert np.array_equal(in_chunks(NOISY, "auto", 40), whole)
    out = run(client, write_tiff(tmp_path / "in.tif", NOISY), tmp_path / "out.tif", filter="auto", chunk=64)
    assert np.array_equal(read_tiff(out), whole)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "least"), [(0.01, 48.4), (0.05, 40.6)])
def test_a_real_cube(share, least):
    real(name := "hyperspectral/aviris.tif")
    cube = read(name)
    noisy = cube + share * cube.max() * np.random.default_rng(0).standard_normal(cube.shape)
    assert psnr(denoise(noisy, band_axis=0), cube, cube.max()) > least


@pytest.mark.slow
@pytest.mark.parametrize("count", [17, 24, pytest.param(30, marks=pytest.mark.slow)])
def test_a_few_bands_far_apart_are_not_harmed(count):
    real(name := "hyperspectral/aviris.tif")
    cube = read(name)[np.linspace(5, 180, count).astype(int), :64, :64]
    noisy = cube + 15 * np.random.default_rng(0).standard_normal(cube.shape)
    assert rmse(denoise(noisy, band_axis=0), cube) < 15


def test_an_interpolated_band_does_not_spoil_the_others():
    scene = NOISY.copy()
    scene[30] = (scene[29] + scene[31]) / 2
    assert rmse(denoise(scene, band_axis=0), CLEAN) < 1.3 * rmse(denoise(NOISY, band_axis=0), CLEAN)


def test_a_narrow_line_in_one_pixel_survives():
    scene = NOISY.copy()
    scene[20, 30, 30] -= (depth := 8 * SIGMAS[20])
    assert (CLEAN - denoise(scene, band_axis=0))[20, 30, 30] > 0.7 * depth


def test_photon_noise_in_a_cube_is_found_and_removed():
    clean = CLEAN * np.exp(0.7 * ground(9, 8, SHAPE))
    noisy = np.random.default_rng(0).poisson(clean).astype(np.float32)
    found = resolved_filter(noisy, "auto")[0].groups[0].filter
    assert np.median(found.b) == pytest.approx(1, abs=0.15)
    assert rmse(denoise(noisy, band_axis=0), clean) < 0.35 * rmse(noisy, clean)


def test_many_nameless_bands_that_look_speckled_are_asked_about():
    with pytest.raises(InputError, match="60 bands could be speckle or few photons"):
        denoise(CLEAN * np.random.default_rng(0).gamma(4, 1 / 4, CLEAN.shape), band_axis=0)
