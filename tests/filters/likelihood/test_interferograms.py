"""A lone interferogram, or a wrapped phase."""

import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise
from tests.support.scenes import in_chunks, phase_rmse, slc_pair

Y, X = np.mgrid[:128, :144]
PHASES = {"step": 1.5 * ((abs(Y - 64) < 30) & (abs(X - 64) < 30)) + 2.5, "fringes": 2 * np.pi * X / 16}


def interferogram(phase, coherence=0.7):
    first, second = slc_pair(phase, coherence, 2.0)
    return first * second.conj()


@pytest.mark.parametrize("form", [np.asarray, np.angle], ids=["complex", "phase"])
@pytest.mark.parametrize("name", PHASES)
def test_auto_takes_it_and_it_beats_goldstein(name, form):
    scene = form(interferogram(PHASES[name]))
    reflectivity, phase, coherence = denoise(scene)
    assert phase_rmse(phase, PHASES[name]) < min(
        0.1 if form is np.asarray else 0.12, phase_rmse(denoise(scene, "goldstein"), PHASES[name])
    )
    assert coherence.mean() == pytest.approx(0.7, abs=0.03)
    assert reflectivity.mean() == pytest.approx(2 if form is np.asarray else 1, rel=0.03)


@pytest.mark.parametrize("name", ["nl-insar", "goldstein"])
@pytest.mark.parametrize("form", [np.asarray, np.angle], ids=["complex", "phase"])
def test_chunks_and_holes(name, form):
    scene = form(interferogram(np.tile(PHASES["fringes"][:70], 3)))
    scene[20:30, 100:140] = np.nan
    result = denoise(scene, name)
    np.testing.assert_array_equal(np.isnan(result), np.broadcast_to(np.isnan(scene), result.shape))
    np.testing.assert_array_equal(in_chunks(scene[None], name, 151), result.reshape(-1, *scene.shape))


def test_other_forms():
    scene, axes = interferogram(PHASES["fringes"]), ("y", "x")
    turns = np.angle(scene) / (2 * np.pi)
    forms = [
        {"i_ifg_VV": (axes, scene.real), "q_ifg_VV": (axes, scene.imag)},
        {"wrapped": (axes, 360 * turns, {"units": "deg"})},
        {"wrapped": (axes, 2 * np.pi * (turns % 1))},
        {"wrapped": (axes, np.round(turns * 62830).astype("i2"), {"scale_factor": 1e-4})},
        {"wrapped": (axes, (np.round(256 * turns) % 256).astype("u1"))},
    ]
    assert max(phase_rmse(denoise(xr.Dataset(form)).phase.values, PHASES["fringes"]) for form in forms) < 0.1


@pytest.mark.parametrize("name", ["nl-insar", "goldstein"])
def test_an_image_is_refused(name):
    with pytest.raises(InputError, match="an interferogram or a wrapped phase"):
        denoise(abs(interferogram(X)) * 100, name)
