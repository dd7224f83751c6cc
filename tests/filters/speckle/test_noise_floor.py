"""Radar from which the thermal noise was subtracted."""

import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import zoom

from stillscene import InputError, denoise
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.filters.speckle.noise_floor import noise_floor
from stillscene.workers.arrays.stack import Stack
from tests.support.cases import ground
from tests.support.scenes import in_chunks, resolved_filter, speckled

RADIUS = np.hypot(*(np.mgrid[:160, :160] - 90))
FIELDS = np.kron(0.015 * 10 ** np.random.default_rng(4).uniform(-0.5, 0.5, (5, 5)), np.ones((32, 32)))
TRUTH = np.where(RADIUS < 45, 7e-4, FIELDS)
WATER = RADIUS < 40
FORMS = {
    "negative": lambda image: image,
    "zero": lambda image: np.maximum(image, 0),
    "tiny": lambda image: np.maximum(image, 1e-6),
    "missing": lambda image: np.where(image > 0, image, np.nan),
}


def subtracted(floor=0.003, looks=4, correlation=(0.4, 0.4)):
    return speckled(TRUTH + floor, looks, correlation) - np.float32(floor)


def filter_for(image, name="lee", **parameters):
    return resolved_filter(image, name, **({"domain": "intensity"} | parameters))[0].groups[0].filter


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("floor", "looks"), [(0.003, 4), (0.001, 1), (0.008, 10)])
def test_the_floor_and_the_looks_are_estimated(form, floor, looks):
    image = FORMS[form](subtracted(floor, looks))
    image[:, :15] = 0  # fill that nothing declares
    found = filter_for(image)
    assert found.floor == pytest.approx((floor,), rel=0.15)
    assert found.looks == pytest.approx((looks,), rel=0.15)


def test_a_scene_of_clipped_water_alone():
    found = filter_for(np.maximum(speckled(np.full((160, 160), 3.5e-3), 4) - np.float32(3e-3), 0))
    assert (*found.floor, *found.looks) == pytest.approx((3e-3, 4), rel=0.15)


@pytest.mark.parametrize("looks", [1, 4])
def test_what_is_no_sign_of_a_floor(looks):
    image, lone = speckled(TRUTH, looks), np.random.default_rng(0).random(TRUTH.shape) < 0.03
    cases = {
        "plain": image,
        "dropped samples": np.where(lone, 0, image),
        "holes": np.where(lone, np.nan, image),
        "undeclared fill": np.where(lone, -9999, image),
        "rounded": np.round(2000 * image),
        "stretched for display": np.maximum(image, 4e-4),
        "masked when dark": np.where(image < 3e-4, np.nan, image),
        "cubic overshoot": zoom(image, 2, order=3),
        "sparse overshoot": zoom(speckled(FIELDS, 4 + looks, (0.45, 0.45)), 2, order=3),
        "constant": np.zeros((40, 40)),
        "empty": np.full((40, 40), np.nan),
        "tiny": image[:5, :9] - 0.01,
    }
    assert [name for name, each in cases.items() if noise_floor([each])] == []


@pytest.mark.parametrize("form", ["negative", "zero", "db"])
def test_water_is_smoothed_and_keeps_its_mean(form):
    image = FORMS["tiny" if form == "db" else form](subtracted())
    if form == "db":
        result = 10 ** (denoise(10 * np.log10(image), "sar-bayes", domain="db") / 10)
    else:
        result = denoise(image, "sar-bayes", domain="intensity")
    assert result[WATER].std() < image[WATER].std() / 6
    assert result[WATER].mean() == pytest.approx(image[WATER].mean(), rel=0.06)


@pytest.mark.parametrize("name", ["lee", "kuan", "frost", "gamma-map", "lattice", "nl-sar"])
def test_water_far_under_the_floor_is_neither_negative_nor_brightened(name):
    image = speckled(np.full((120, 120), 1.06), 4) - np.float32(1)
    result = denoise(image, name, looks=4, floor=1, domain="intensity")
    assert result.min() > 0
    assert result.std() < image.std() / 4
    assert result.mean() == pytest.approx(image.mean(), rel=0.05)


@pytest.mark.parametrize("name", ["lee", "ppb", "sar-bayes"])
def test_chunks_holes_and_targets(name):
    image = np.tile(subtracted()[40:130], 4)
    image[20:40, 70:200], image[60, 300] = np.nan, 0.7654321
    result = denoise(image, name, domain="intensity")
    np.testing.assert_array_equal(in_chunks(image, name, 171, domain="intensity"), result)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert name == "lee" or result[60, 300] == image[60, 300]


def test_a_gain_scales_the_floor():
    assert noise_floor([subtracted() * 1e7]) == pytest.approx(1e7 * noise_floor([subtracted()]), rel=2e-3)


def test_each_band_has_its_own_and_the_user_is_told():
    cube, notes = np.stack([speckled(TRUTH, 4), subtracted()]), []
    recipe = make_recipe(Stack.of_array(cube, 0)[0].sample(), "lee", {"domain": "intensity"}, None, notes)
    floors = recipe.groups[0].filter.floor
    assert floors == (0, pytest.approx(0.003, rel=0.15))
    assert f"estimated floor = 0, {floors[1]}" in notes
    told = {"looks": 4, "domain": "intensity"}
    result, without = (denoise(cube, "lee", floor=floor, **told) for floor in (None, 0))
    np.testing.assert_array_equal(result[0], without[0])
    assert result[1][WATER].std() < without[1][WATER].std() / 2


def test_a_lazy_array_is_not_read_and_still_gets_its_floor():
    image, reads, told = subtracted(), [], {"looks": 4, "domain": "intensity"}
    lazy = da.from_array(image, 64).map_blocks(lambda block: reads.append(1) or block, meta=image[:0, :0])
    result = denoise(lazy, "kuan", **told)
    assert not reads
    np.testing.assert_array_equal(result.compute(scheduler="sync"), denoise(image, "kuan", **told))
    assert filter_for(image, "kuan", looks=4).floor == pytest.approx((0.003,), rel=0.1)


@pytest.mark.parametrize(
    ("image", "parameters", "message"),
    [
        (TRUTH, {"floor": -1}, "floor"),
        (TRUTH, {"floor": 1e30}, "between"),
        (TRUTH, {"floor": (1, 2)}, "2 values"),
        (TRUTH, {"floor": 1, "sigma": 1}, "keep to one"),
        (TRUTH.astype(complex), {"floor": 1}, "complex"),
    ],
)
def test_a_floor_that_cannot_be(image, parameters, message):
    with pytest.raises(InputError, match=message):
        denoise(image, "lee", **parameters)


@pytest.mark.parametrize(("floor", "looks"), [(0.003, 1), (0.003, 4), (0.015, 4)])
@pytest.mark.parametrize(
    ("domain", "form"),
    [
        ("intensity", FORMS["negative"]),
        ("intensity", FORMS["tiny"]),
        ("db", lambda image: 10 * np.log10(FORMS["missing"](image))),
        ("db", lambda image: 10 * np.log10(image.clip(1e-4))),
        ("amplitude", lambda image: np.sqrt(image.clip(0))),
        ("amplitude", lambda image: (600 * np.sqrt(image.clip(0))).round().astype("uint16")),
    ],
)
def test_without_a_name_it_is_still_radar(domain, form, floor, looks):
    (group,) = resolved_filter(form(subtracted(floor, looks)), "auto")[0].groups
    assert (group.filter.name, group.filter.domain) == ("sar-bayes", domain)


@pytest.mark.parametrize("form", ["negative", "zero"])
@pytest.mark.parametrize("photons", [2, 50])
def test_a_dim_optical_scene_that_dips_under_zero_is_not(form, photons):
    random = np.random.default_rng(0)
    scene = FORMS[form](random.poisson(photons * TRUTH / TRUTH.mean()) + random.normal(0, 2, TRUTH.shape))
    assert resolved_filter(scene, "auto")[0].groups[0].filter.name == "nl-bayes"


OPEN_WATER = {
    "db, clipped": ("db", lambda image: 10 * np.log10(image.clip(1e-5))),
    "db, clipped far down": ("db", lambda image: 10 * np.log10(image.clip(1e-10))),
    "db, missing": ("db", lambda image: 10 * np.log10(FORMS["missing"](image))),
    "amplitude": ("amplitude", lambda image: np.sqrt(image.clip(0))),
    "counts": ("amplitude", lambda image: (600 * np.sqrt(image.clip(0))).round().astype("uint16")),
}


@pytest.mark.parametrize("water", [3e-4, 2e-3])
@pytest.mark.parametrize("form", OPEN_WATER)
def test_open_water_without_a_name(form, water):
    domain, stored = OPEN_WATER[form]
    image = stored(speckled(np.full((200, 200), water + 3e-3), 5) - np.float32(3e-3))
    recipe, _ = resolved_filter(image, "auto")
    found = recipe.groups[0].filter
    assert (found.name, found.domain, recipe.meanings[0].scale) == ("sar-bayes", domain, None)
    assert found.floor == pytest.approx((3e-3 * (600**2 if form == "counts" else 1),), rel=0.2)


@pytest.mark.parametrize("power", [0, 0.3])
def test_rough_rain_is_not_radar(power):
    field = sum(scale**power * ground(scale, scale / 2, (200, 200)) for scale in (1, 2, 4, 8, 16))
    rain = 4 * np.expm1(0.6 * field / field.std()).clip(0)
    assert resolved_filter(rain, "auto")[0].groups[0].filter.name == "nl-bayes"


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.01, 0.03, 0.1])
@pytest.mark.parametrize(("looks", "power"), [(1, 1), (1, 0.5), (2, 1), (4, 0.5)])
def test_scattered_holes_give_neither_a_floor_nor_another_domain(looks, power, share):
    image = speckled(np.ones((256, 256)), looks) ** power
    image[np.random.default_rng(1).random(image.shape) < share] = np.nan
    found = resolved_filter(image, "sar-bayes")[0].groups[0].filter
    assert (found.domain, found.floor) == ("intensity" if power == 1 else "amplitude", (0,))


@pytest.mark.parametrize("seed", [51, 53, 158])
def test_a_strip_of_speckle_that_ends_near_two_pi_is_no_phase(seed):
    strip = np.random.default_rng(seed).exponential(1, (3, 200)).astype(np.float32)
    assert denoise(strip, "sar-bayes", looks=1).std() < strip.std() / 2
