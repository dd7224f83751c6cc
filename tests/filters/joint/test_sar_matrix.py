"""Polarimetric matrices."""

import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise
from stillscene.filters.core.matrix_form import usual_names
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from tests.support.joint import covariance_of, log_distance, matrices_of, polarimetric_scene
from tests.support.scenes import in_chunks, real, resolved_filter

TRUTH, ECHOES = polarimetric_scene(3, 1)
PLANES = covariance_of(ECHOES)


def least_eigenvalue(planes):
    values = np.linalg.eigvalsh(matrices_of(planes[:, np.isfinite(planes[0]) & (planes[0] > 0)]))
    return (values[..., 0] / values[..., -1]).min()


@pytest.mark.parametrize(("size", "looks"), [(2, 1), (3, 1), (3, 4), (4, 2)])
def test_auto_takes_it_and_it_beats_refined_lee(size, looks):
    truth, echoes = polarimetric_scene(size, looks)
    (group,) = resolved_filter(planes := covariance_of(echoes), "auto")[0].groups
    assert (group.filter.name, group.filter.looks) == ("sar-matrix", pytest.approx(looks, rel=0.1))
    result = denoise(planes)
    assert log_distance(result, truth) < 0.5 * log_distance(denoise(planes, "lee", refined=True), truth)
    assert least_eigenvalue(result) > 0
    assert result[0].mean() == pytest.approx(planes[0].mean(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "parameters"), [("sar-matrix", {}), ("lee", {"refined": True})])
def test_chunks_gain_holes_and_targets(name, parameters):
    planes = np.tile(PLANES, (1, 1, 5))
    planes[:, 20:30, 100:200], planes[:, 70:, :30], planes[4, 50, 300] = np.nan, 0, np.nan
    planes[:, 60, 60] *= 3000
    result = denoise(planes, name, **parameters)
    np.testing.assert_array_equal(np.isnan(result), np.broadcast_to(np.isnan(planes).any(axis=0), planes.shape))
    np.testing.assert_array_equal(in_chunks(planes, name, 157, **parameters), result)
    assert np.nanmean(abs(denoise(planes * 2**-30, name, **parameters) * 2**30 - result)) < 0.01 * np.nanmean(result[0])
    assert least_eigenvalue(result) > -1e-6
    if name == "sar-matrix":
        np.testing.assert_allclose(result[:, 60, 60], planes[:, 60, 60], atol=1e-3 * abs(planes[:, 60, 60]).max())


def test_an_indefinite_target_and_a_dead_channel():
    planes = covariance_of(ECHOES * np.array([1, 0, 1])[:, None, None, None])
    planes[:, 50, 50] = 1000 * np.array([1, 0, 0, 3, 0, 0, 0, 0, 1])
    result = denoise(planes, "sar-matrix", looks=1, correlation=0)
    assert np.isfinite(result).all()
    assert least_eigenvalue(result) > -1e-6
    assert abs(result[5]).mean() < 1e-3 * result[0].mean()


def named(planes, names):
    return xr.Dataset({name: (("y", "x"), plane) for name, plane in zip(names, planes, strict=True)})


def test_elements_keep_their_names_in_any_order():
    order, names = np.random.default_rng(0).permutation(9), usual_names(3, "T")
    result = denoise(named(PLANES[order], np.array(names)[order]))
    np.testing.assert_array_equal([result[name] for name in names], denoise(PLANES))


@pytest.mark.parametrize("form", ["nameless", "three", "four", "triangle"])
def test_complex_bands_give_the_elements(form):
    first, crossed, last = ECHOES[:, 0].astype("c8")
    matrix, names = matrices_of(PLANES).astype("c8"), ["HH", "HV", "VV"]
    scene = {
        "nameless": ECHOES[:, 0],
        "three": named([last, crossed / 2**0.5, first], names[::-1]),
        "four": named([first, crossed / 2**0.5, crossed / 2**0.5, last], ["HH", "HV", "VH", "VV"]),
        "triangle": xr.Dataset(
            {
                names[i] + names[j]: (("y", "x"), matrix[..., i, j].real if i == j else matrix[..., i, j])
                for i, j in zip(*np.triu_indices(3), strict=True)
            }
        ),
    }[form]
    result = denoise(scene, "auto" if form == "triangle" else "sar-matrix")
    if form != "nameless":
        assert list(result)[:3] == (["HHHH", "HHHV_real", "HHHV_imag"] if form == "triangle" else usual_names(3)[:3])
        result = result.to_array().values
    assert np.mean(abs(result - denoise(PLANES))) < 0.01 * PLANES[0].mean()


def test_boxcar_forms_the_matrix_of_channels():
    np.testing.assert_allclose(denoise(ECHOES[:, 0], "boxcar", layout="k1,k2,k3"), denoise(PLANES, "boxcar"), atol=1e-4)


def test_what_is_no_matrix():
    two = covariance_of(ECHOES[:2])[[0, 3, 1, 2]]
    with pytest.raises(InputError, match='as layout="C11,'):
        denoise(two, "sar-matrix")
    assert least_eigenvalue(denoise(two, "sar-matrix", layout="C11,C22,C12_real,C12_imag")[[0, 2, 3, 1]]) > 0
    with pytest.raises(InputError, match="3 real bands are no matrix"):
        denoise(PLANES[[0, 5, 8]], "sar-matrix")
    with pytest.raises(InputError, match="make no whole matrix"):
        denoise(named(PLANES[:8], usual_names(3)[:8]))
    with pytest.raises(InputError, match='give filter="sar-matrix"'):
        denoise(PLANES, "sar-bayes")


def test_a_real_corner_reflector_keeps_its_signature():
    plan = make_plan(Request(scene=str(real("radar/alos_quadpol_rslc.h5")), filter="sar-matrix"))
    (channels,), (group,) = plan.scene.read([plan.scene.box]), plan.recipe.groups
    measured, result = group.matrix.elements(channels), denoise(channels, "sar-matrix")
    peak = np.s_[:, *np.unravel_index(measured[0].argmax(), measured[0].shape)]
    np.testing.assert_allclose(result[peak], measured[peak], atol=0.01 * measured[0].max())
    assert np.median(abs(np.diff(np.log(result[0])))) < 0.2 * np.median(abs(np.diff(np.log(measured[0]))))
