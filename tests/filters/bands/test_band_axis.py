"""Finding the axis that holds an array's bands."""

import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise, estimate_noise
from tests.support import cases
from tests.support.cases import reflectance


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
def test_the_band_axis_is_found_or_named(order):
    cube = cases.spectra()
    expected = denoise(np.moveaxis(cube, 2, 0), "boxcar").transpose(1, 2, 0).transpose(order)
    for named in None, order.index(2):
        np.testing.assert_array_equal(denoise(cube.transpose(order), "boxcar", band_axis=named), expected)
    dims = np.array(["number_of_lines", "pixels_per_line", "wavelength_3d"])[list(order)].tolist()
    np.testing.assert_array_equal(denoise(xr.DataArray(cube.transpose(order), dims=dims), "boxcar"), expected)


def test_a_picture_has_its_bands_last():
    picture = np.dstack([reflectance(seed) for seed in range(3)])
    np.testing.assert_array_equal(denoise(picture), np.moveaxis(denoise(np.moveaxis(picture, 2, 0)), 0, 2))
    assert estimate_noise(picture).sigma == pytest.approx([60] * 3, rel=0.15)


def test_a_band_axis_that_cannot_be_told_is_asked_for():
    with pytest.raises(InputError, match="band_axis=0 for 60 bands, or band_axis=1 for 50 bands"):
        denoise(np.random.default_rng(0).normal(size=(60, 50, 40)), "boxcar")
