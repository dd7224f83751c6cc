"""The looks of a lone interferogram: given, estimated or assumed."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from stillscene import InputError, denoise
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.survey import Survey
from stillscene.filters.likelihood.insar import NlInsar
from stillscene.filters.speckle.interferogram import from_agreement
from tests.support.scenes import in_chunks, slc_pair

Y, X = np.mgrid[:160, :192]
STRIPS = np.array([0.2, 0.4, 0.6])[X // 64]
PATCHES = np.random.default_rng(1).uniform(0.05, 0.95, (7, 8))[(Y + X // 5) // 29, X // 27]
FRINGES = 25 * np.sin(Y / 90) + X / 10
HILL = 25 * np.exp(-((Y - 80) ** 2 + (X - 96) ** 2) / 2450) + 0.6 * X
TEXTURE = np.random.default_rng(2).gamma(4, 1 / 4, X.shape)
QUICK = {"search": 11, "iterations": 2}


def multilooked(looks, coherence=STRIPS, phase=FRINGES, blur=0):
    """Return an interferogram of reflectivity one. ``blur`` correlates the speckle of each look."""
    parts = np.random.default_rng(0).standard_normal((2, looks, *X.shape, 2), np.float32)
    parts = gaussian_filter(parts, (0, 0, blur, blur, 0))
    first, other = (parts / parts.std() / np.float32(2**0.5)).view(np.complex64)[..., 0]
    cross = coherence * np.mean(abs(first) ** 2, axis=0) + np.sqrt(1 - coherence**2) * np.mean(first * other, axis=0)
    return (cross * np.exp(1j * phase)).astype(np.complex64)


def resolved(scene, **parameters):
    """Return the resolved filter and its notes on the looks."""
    bands = scene.reshape(-1, *scene.shape[-2:])
    whole = Box.of(bands.shape)
    survey = Survey(bands.shape, bands.dtype, lambda boxes: [bands[box.within(whole)] for box in boxes])
    return NlInsar(**parameters).resolved(survey), [note for note in survey.notes if "look" in note]


def by_strip(band):
    return [band[:, left + 12 : left + 52].mean() for left in (0, 64, 128)]


@pytest.mark.parametrize("looks", [2, 20, pytest.param(100, marks=pytest.mark.slow)])
def test_coherence_and_reflectivity_come_back_with_no_option(looks):
    reflectivity, _, coherence = denoise(3 * multilooked(looks))
    assert by_strip(coherence) == pytest.approx([0.2, 0.4, 0.6], abs=0.05)
    assert by_strip(reflectivity) == pytest.approx([3, 3, 3], rel=0.08)


SCENES = {
    "curved fringes": lambda looks: multilooked(looks, 0.9, HILL),
    "texture": lambda looks: multilooked(looks, 0.7) * TEXTURE,
    "patches of coherence": lambda looks: multilooked(looks, PATCHES) * gaussian_filter(TEXTURE, 2) ** 3,
    "correlated speckle": lambda looks: multilooked(looks, 0.6, blur=0.7),
    "oversampled": lambda looks: multilooked(looks, 0.5, blur=1.7),
    "point targets": lambda looks: np.where(
        (Y % 23 == 0) & (X % 19 == 0), 1e4 * np.exp(1j * FRINGES), multilooked(looks)
    ),
    "holes": lambda looks: np.where(TEXTURE < 0.3, np.nan, multilooked(looks, 0.6) * (X > 40)),
}


@pytest.mark.parametrize("name", SCENES)
def test_the_estimate_is_not_misled(name):
    assert resolved(SCENES[name](1))[0].looks == 1
    assert resolved(SCENES[name](9))[0].looks == pytest.approx(9, rel=0.2)


def test_the_estimate_is_noted_and_ignores_a_gain():
    scene = multilooked(5, 0.7)
    chosen, notes = resolved(scene)
    assert notes == [f"estimated looks = {chosen.looks:g}"]
    assert [resolved(scene * gain)[0].looks for gain in (1e-9, 3e9)] == [chosen.looks] * 2


def test_a_vague_estimate_comes_with_its_range():
    _, notes = resolved((multilooked(30, 0.25) * TEXTURE)[:96, :96])
    assert "could be from" in notes[1]


@pytest.mark.parametrize(
    "form",
    [np.angle, lambda scene: scene / abs(scene), lambda scene: scene[:26, :26]],
    ids=["phase", "constant modulus", "tiny"],
)
def test_one_look_is_assumed_without_evidence(form):
    chosen, (note,) = resolved(form(multilooked(5, 0.7)))
    assert chosen.looks == 1
    assert note.startswith("assumed one look")


def test_a_wrapped_phase_takes_the_looks_given():
    phase = np.angle(multilooked(20)[:64])
    assert resolved(phase, looks=20)[1] == []
    assert by_strip(denoise(phase, "nl-insar", looks=20)[2]) == pytest.approx([0.2, 0.4, 0.6], abs=0.03)


def test_a_pair_has_one_look():
    pair = slc_pair(FRINGES[:40, :40], 0.7)
    assert resolved(pair, looks=1) == resolved(pair)
    with pytest.raises(InputError, match="two complex images have one look, not 4"):
        denoise(pair, "nl-insar", looks=4)


def test_a_plan_without_looks_runs_as_one_look():
    scene = multilooked(5, 0.7)[None, :48, :48]
    chosen, box = resolved(scene, looks=1, **QUICK)[0], Box.of(scene.shape)
    stored = NlInsar(**{key: value for key, value in chosen.recorded().items() if key != "looks"})
    np.testing.assert_array_equal(*(each.run(Block(scene, box, box), box) for each in (chosen, stored)))


def test_chunks_and_holes():
    scene = multilooked(20)[:70]
    scene[20:30, 100:140] = np.nan
    result = denoise(scene, "nl-insar", **QUICK)
    np.testing.assert_array_equal(np.isnan(result), np.broadcast_to(np.isnan(scene), result.shape))
    np.testing.assert_array_equal(in_chunks(scene[None], "nl-insar", 101, **QUICK), result)


@pytest.mark.parametrize("has_modulus", [True, False])
@pytest.mark.parametrize(("looks", "coherence"), [(1, 0.5), (2.5, 0.8), (150, 0.1), (2000, 0.04)])
def test_the_tables_match_a_simulation(looks, coherence, has_modulus):
    random = np.random.default_rng(0)
    power, noise = random.gamma(looks, 1 / looks, 100_000), random.normal(size=200_000).view(complex)
    values = coherence * power + np.sqrt((1 - coherence**2) * power / looks / 2) * noise
    values = values if has_modulus else values / abs(values)
    found = from_agreement(abs(values.mean()) / abs(values).mean(), looks, has_modulus)
    assert found == pytest.approx((coherence, abs(values).mean()), rel=0.02)
