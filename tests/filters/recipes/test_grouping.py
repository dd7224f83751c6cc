"""Which bands are filtered together, copied or refused."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise
from tests.support import cases
from tests.support.cases import CASES, Case, denoised, recipe_of, reflectance, slc


def test_flags_do_not_sway_the_bands_beside_them():
    np.testing.assert_array_equal(denoised("flags")[:3], denoise(CASES["flags"].pixels[:3]))


@pytest.mark.parametrize("sigma", [60, (60, 50, 40), (60, 50, 40, 1)])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_filter_that_is_told_everything_still_copies_flags(sigma, lazy):
    pixels = CASES["flags with no name"].pixels
    result = np.asarray(denoise(da.from_array(pixels) if lazy else pixels, "nl-bayes", sigma=sigma))
    np.testing.assert_array_equal(result[3], pixels[3])
    np.testing.assert_array_equal(result[:3], denoise(pixels[:3], "nl-bayes", sigma=np.ravel(sigma)[:3]))


def test_a_list_of_looks_follows_its_bands_into_their_groups():
    recipe = recipe_of(CASES["mixed scales"].array, "kuan", looks="4,6")
    assert [(group.filter.looks, group.filter.domain) for group in recipe.groups] == [((4,), "intensity"), ((6,), "db")]


def test_flags_alone_are_copied_unless_a_filter_without_a_noise_model_is_asked_for():
    flags = xr.DataArray(cases.QA, dims=("y", "x"), name="QA_PIXEL")
    for image, name in (flags, "auto"), (flags, "nl-bayes"), (flags.values, "auto"):
        np.testing.assert_array_equal(denoise(image, name), cases.QA)
    assert not np.array_equal(denoise(flags, "median"), cases.QA)


def test_an_elevation_model_alone_is_filtered():
    dem = xr.DataArray(reflectance(0), dims=("y", "x"), name="dem")
    np.testing.assert_array_equal(denoise(dem, "nl-bayes"), denoise(dem.values, "nl-bayes"))


@pytest.mark.parametrize(
    ("bands", "dtype", "word"),
    [
        (cases.covariance(), "f4", "covariance"),
        (cases.nameless(cases.covariance()), "f4", "covariance"),
        ({name.replace("C", "T"): band for name, band in cases.covariance().items()}, "f8", "covariance"),
        ({0: np.angle(cases.interferogram())}, "f4", "wrapped phase"),
        ({0: np.angle(cases.interferogram()) + np.pi}, "f8", "wrapped phase"),
        ({"Intensity": abs(slc(0)) ** 2, "Phase_ifg_VV": np.angle(cases.interferogram())}, "f4", "wrapped phase"),
        ({0: cases.interferogram()}, "c8", "interferogram"),
        ({"i_ifg": cases.interferogram().real, "q_ifg": cases.interferogram().imag}, "f4", "interferogram"),
    ],
)
def test_a_matrix_or_a_phase_gets_its_own_filter_and_is_refused_by_others(bands, dtype, word):
    image = Case(bands, dtype, "").array
    for name in "sar-bayes", "nl-bayes":
        with pytest.raises(InputError, match=word):
            denoise(image, name)
    if "Intensity" not in bands:
        np.testing.assert_array_equal(
            denoise(image), denoise(image, "sar-matrix" if word == "covariance" else "nl-insar")
        )


def test_a_filter_that_is_told_everything_warns_of_a_nameless_phase(caplog):
    with caplog.at_level("INFO", "stillscene"):
        denoise(np.angle(cases.interferogram()), "boxcar")
    assert "band 1 may be a wrapped phase, which boxcar would ruin" in caplog.text


def test_polarisations_are_no_pair():
    pair = np.stack(cases.coherent(0.8))
    for image in (
        xr.DataArray(pair, dims=("polarization", "y", "x")),
        Case({"s11": pair[0], "s22": pair[1]}, "c8", "").array,
    ):
        assert recipe_of(image).name == "sar-bayes"


def test_a_boxcar_keeps_a_matrixs_negative_values():
    matrix = Case(cases.covariance(), "f4", "")
    np.testing.assert_array_equal(denoise(matrix.array, "boxcar")[1], denoise(matrix.pixels[1], "boxcar"))


def test_a_zero_in_i_alone_is_a_sample_even_if_zero_is_nodata():
    image = (20 * slc(0)).round()
    image[:, :6] = 0
    parts = Case({"i": image.real, "q": image.imag}, "int16", "", {"_FillValue": 0}).array
    assert (image.real[:, 6:] == 0).sum() > 100
    np.testing.assert_array_equal(np.isnan(denoise(parts, "kuan", looks=1)[0]), cases.X < 6)
