"""Speckle whose looks, spectrum and floor vary over the scene."""

import numpy as np
import pytest
from scipy import ndimage

from stillscene import denoise, estimate_noise
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.speckle.map import REACH, SpeckleMap, scene_speckle
from tests.support.radar import error_in_decibels, fields, multilooked
from tests.support.scenes import in_chunks, read_tiff, real, resolved_filter

ALL = "looks", "correlation", "floor"


def despeckled(image, name="sar-bayes", **parameters):
    return denoise(image.astype(np.float32), name, domain="intensity", **parameters)


def mapped(image, box=None):
    scene = Box.of(image.shape)
    around = (box or scene).grown(REACH).clipped(scene)
    return SpeckleMap.of(
        Block(image[None][around.within(scene)], around, scene), box or scene, scene_speckle([image]), ALL
    )


def mixed_looks(width=32, looks=(12, 4), shape=(256, 448)):
    random = np.random.default_rng(1)
    truth = fields(shape, random)
    parts = np.split(truth, [width], axis=1)
    return np.hstack([multilooked(part, each, random) for part, each in zip(parts, looks, strict=True)]), truth


def three_swaths():
    """A lake across three swaths, from which thermal noise that differs by 8 dB was subtracted."""
    random = np.random.default_rng(2)
    truth, column = fields((256, 768), random, (-22, -13)), np.arange(768)
    truth[80:180] = 10**-3.2
    floor = 10 ** ((-28.5 + 5 * (column % 256 / 128 - 1) ** 2 + 3 * (column < 256)) / 10)
    return (multilooked(truth + floor, 10, random) - floor).astype(np.float32), truth, floor


def test_each_part_of_a_mosaic_gets_its_own_looks():
    looks = mapped(mixed_looks(160)[0]).local.looks
    assert np.median(looks[:, :8]) == pytest.approx(12, rel=0.15)
    assert np.median(looks[:, 12:]) == pytest.approx(4, rel=0.1)


def test_a_smooth_strip_does_not_decide_for_the_scene():
    noisy, truth = mixed_looks()
    assert estimate_noise(noisy, "speckle", domain="intensity").looks == pytest.approx(4, rel=0.1)
    assert error_in_decibels(despeckled(noisy), truth) < 0.85


@pytest.mark.parametrize("name", ["sar-bayes", "ppb", "nl-sar"])
def test_the_map_beats_one_figure_where_the_looks_differ(name):
    noisy, truth = mixed_looks(96, (1, 12), (128, 256))
    local, uniform = (despeckled(noisy, name, uniform_noise=each) for each in (False, True))
    sides = np.s_[:, :80], np.s_[:, 112:]
    shares = [
        error_in_decibels(local[side], truth[side]) / error_in_decibels(uniform[side], truth[side]) for side in sides
    ]
    assert min(shares) < 0.8
    assert max(shares) < 1.1


def test_slopes_that_terrain_correction_stretched():
    random = np.random.default_rng(3)
    truth = fields((256, 480), random)
    places = np.meshgrid(np.arange(256), np.cumsum(np.repeat([1, 0.25, 1], 160)) - 1, indexing="ij")
    noisy, truth = (ndimage.map_coordinates(each, places, order=1) for each in (multilooked(truth, 4, random), truth))
    across = mapped(noisy).local.across
    assert np.median(across[:, 12:18]) > 0.85 > 0.7 > np.median(across[:, :8])
    assert error_in_decibels(despeckled(noisy), truth) < 1.0


@pytest.mark.parametrize("degrees", [40, -50])
def test_oblique_speckle(degrees):
    random = np.random.default_rng(4)
    truth = fields((400, 400), random, area=4000)
    pair = multilooked(truth, 1, random, (3, 1.3)), truth
    noisy, truth = (ndimage.rotate(each, degrees, reshape=False, order=1)[64:-64, 64:-64] for each in pair)
    found, speckle = scene_speckle([noisy]), noisy / truth
    falling, rising = (np.mean(each[1:, 1:] * each[:-1, :-1]) for each in (speckle, speckle[::-1]))
    assert found.looks == pytest.approx(1 / speckle.var(), rel=0.3)
    assert found.obliquity * np.sign(falling - rising) > 0.4
    assert error_in_decibels(despeckled(noisy), truth) < 1.3


@pytest.mark.slow
def test_a_floor_that_differs_between_swaths():
    noisy, truth, floor = three_swaths()
    speckle, result, is_land = mapped(noisy), despeckled(noisy), truth > 10**-3
    assert speckle.typical.looks == pytest.approx(10, rel=0.2)
    assert error_in_decibels(speckle.floor_in(Box(100, 0, 160, 768)), floor) < 1
    assert error_in_decibels(result[is_land], truth[is_land]) < 0.85
    for swath in range(3):
        water = np.s_[90:170, 256 * swath : 256 * (swath + 1)]
        assert result[water].std() < 0.25 * noisy[water].std()


def test_a_floor_is_found_though_no_pixel_is_lost():
    random = np.random.default_rng(5)
    truth = fields((256, 256), random, (-23, -14), area=150)
    power = abs(multilooked(truth + 0.002, 5, random, (2.5, 2.5)) - 0.002).clip(1e-4)
    (group,) = resolved_filter(10 * np.log10(power), "sar-bayes", domain="db")[0].groups
    assert 0.001 < group.filter.floor[0] < 0.004
    assert error_in_decibels(despeckled(power), truth) < 1.03 * error_in_decibels(despeckled(power, floor=0.002), truth)


def test_real_flood_water_is_smoothed_and_keeps_its_mean():
    decibels = read_tiff(real("noisy/flood_spain.tif"))
    before, after = (10 ** (each / 10) for each in (decibels[1], denoise(decibels[1], "sar-bayes", domain="db")))
    is_water = ndimage.binary_erosion(ndimage.uniform_filter(decibels[0], 9) < -18, iterations=4)
    speckle_before, speckle_after = (
        np.median(abs(each - ndimage.uniform_filter(each, 9))[is_water]) for each in (before, after)
    )
    assert is_water.sum() > 3000
    assert speckle_after < 0.35 * speckle_before
    assert after[is_water].mean() == pytest.approx(before[is_water].mean(), rel=0.06)


@pytest.mark.parametrize("box", [Box(0, 0, 1, 1), Box(100, 111, 113, 300), Box(250, 700, 256, 768)])
def test_any_part_of_the_map_is_that_of_the_whole(box):
    noisy = three_swaths()[0]
    noisy[30:70, 100:180] = np.nan
    whole, part = mapped(noisy), mapped(noisy, box)
    for ours, theirs in zip(part.local, whole.local, strict=True):
        np.testing.assert_array_equal(part.over(ours, box), whole.over(theirs, box))


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{}, {"profile": "fast"}, {"refine": False}], ids=str)
def test_chunked_equals_whole_far_beyond_the_halo(parameters):
    swaths = three_swaths()[0][60:130]
    noisy = np.hstack([swaths, mixed_looks(160)[0][:70] / 10, swaths[:, ::-1]])[:, :1733]
    noisy[20:50, 700:790] = np.nan
    for image in noisy, noisy.T:
        chunked = in_chunks(image, "sar-bayes", 603, domain="intensity", **parameters)
        np.testing.assert_array_equal(chunked, despeckled(image, **parameters))


def test_a_gain_changes_only_the_floor():
    noisy = three_swaths()[0]
    plain, gained = mapped(noisy).local, mapped(noisy * np.float32(3.7e5)).local
    np.testing.assert_allclose(gained._replace(floor=gained.floor / 3.7e5), plain, rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("parameters", "varying"),
    [
        ({}, ALL),
        ({"floor": 0}, ("looks", "correlation")),
        ({"looks": 4}, None),
        ({"uniform_noise": True}, None),
        ({"looks": 4, "varying": "floor"}, ("floor",)),
    ],
    ids=str,
)
def test_what_is_given_stays_constant(parameters, varying):
    noisy = mixed_looks(shape=(64, 96))[0]
    (group,) = resolved_filter(noisy, "sar-bayes", domain="intensity", **parameters)[0].groups
    assert group.filter.varying == varying
    np.testing.assert_array_equal(
        denoise(noisy, "sar-bayes", **group.filter.recorded()), despeckled(noisy, **parameters)
    )
