"""Datasets, and the labels of a result."""

import numpy as np
import pytest
import xarray as xr

from stillscene import denoise
from tests.support import cases
from tests.support.cases import CASES, fields, reflectance
from tests.support.scenes import rmse


def test_attributes_of_bands_that_are_gone_go_too():
    parts = xr.DataArray(CASES["I and Q"].pixels, dims=("band", "y", "x"), attrs={"long_name": ("i_VV", "q_VV")})
    assert (denoise(parts).attrs, denoise(parts).band.values.tolist()) == ({}, ["VV"])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_keeps_its_other_variables_and_its_laziness(lazy):
    cube = cases.radar_cube().assign(qa=(("y", "x"), cases.QA.astype("u4") << 12), orbit=("time", [1, 2, 3]))
    result = denoise(cube.chunk(time=1) if lazy else cube)
    assert bool(result.vv.chunks) == lazy
    xr.testing.assert_identical(result.drop_vars(["vv", "vh"]).compute(), cube.drop_vars(["vv", "vh"]))
    assert result.qa.dtype == np.uint32
    one_date = denoise(np.stack([cube.vv[1], cube.vh[1]]), "sar-bayes")
    np.testing.assert_array_equal([result.vv[1], result.vh[1]], one_date)
    assert rmse(one_date[0] / fields(), 1) < 0.2


def test_a_datasets_i_and_q_become_one_variable_and_a_pair_three():
    first, second = cases.coherent(0.8)
    parts = xr.Dataset({"q_VV": (("y", "x"), first.imag), "i_VV": (("y", "x"), first.real)})
    np.testing.assert_array_equal(denoise(parts).VV, denoise(first))
    pair = denoise(xr.Dataset({"a": (("y", "x"), first), "b": (("y", "x"), second)}))
    assert list(pair) == ["reflectivity", "phase", "coherence"]
    np.testing.assert_array_equal(pair.to_dataarray(), denoise(np.stack([first, second])))


def test_each_grid_of_a_dataset_is_filtered():
    fine, coarse = reflectance(0), reflectance(1)[::2, ::2]
    result = denoise(xr.Dataset({"b4": (("y", "x"), fine), "b11": (("y20", "x20"), coarse)}), "lee", sigma=60)
    np.testing.assert_array_equal(result.b11, denoise(coarse, "lee", sigma=60))
    np.testing.assert_array_equal(result.b4, denoise(fine, "lee", sigma=60))
