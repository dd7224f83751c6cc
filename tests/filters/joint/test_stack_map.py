"""Stacks whose looks or noise floor vary over the scene."""

import numpy as np
import pytest

from stillscene import denoise
from tests.support.joint import covariance_of, observed, polarimetric_scene
from tests.support.scenes import in_chunks, resolved_filter


def ripples(stack, **parameters):
    """Return the result's relative deviation in the left part and in the right one."""
    result = denoise(stack, "sar-stack", domain="intensity", **parameters)
    return [np.mean(part.std(axis=(1, 2)) / part.mean(axis=(1, 2))) for part in (result[..., :96], result[..., 160:])]


def two_swaths(shape=(6, 64, 256)):
    """Return water under a subtracted floor that is 8 dB higher from the middle on."""
    floor = np.where(np.indices(shape)[2] < shape[2] // 2, 3e-3, 3e-3 * 10**0.8)
    return np.float32(observed(2e-3 + floor, 4) - floor)


@pytest.mark.slow
def test_water_is_smooth_under_each_swath_s_floor():
    stack = two_swaths()
    (low, high), (_, uniform) = ripples(stack), ripples(stack, uniform_noise=True)
    assert low < stack[..., :96].std() / 2e-3 / 14
    assert high < min(stack[..., 160:].std() / 2e-3 / 14, 0.7 * uniform)


@pytest.mark.slow
def test_mixed_looks_are_smooth_in_each_part():
    flat = np.ones((6, 64, 128))
    stack = np.concatenate([observed(flat, 1), observed(flat, 8, seed=1)], axis=2)
    few, many = ripples(stack)
    assert few < min(0.05, 0.7 * ripples(stack, uniform_noise=True)[0])
    assert many < 0.025


@pytest.mark.slow
def test_neither_chunks_nor_a_gain_change_a_mapped_stack():
    stack = two_swaths((6, 24, 1100))
    stack[1, :, 300:700] = stack[:, 5:9, 520:530] = np.nan
    for left in range(20, 1100, 13):
        stack[left % 6, 10:14, left : left + 4] += 0.05
    result = denoise(stack, "sar-stack", domain="intensity")
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    np.testing.assert_array_equal(in_chunks(stack, "sar-stack", 257, domain="intensity"), result)
    scaled = denoise(stack * 1024, "sar-stack", domain="intensity") / 1024
    assert np.nanmean(abs(scaled - result)) < 0.01 * np.nanmean(result)


@pytest.mark.parametrize(
    ("parameters", "varying"),
    [({}, ("looks", "floor")), ({"floor": 0}, ("looks",)), ({"looks": 4}, None), ({"uniform_noise": True}, None)],
)
def test_what_is_estimated_is_mapped(parameters, varying):
    recipe, _ = resolved_filter(two_swaths(), "sar-stack", domain="intensity", **parameters)
    assert recipe.groups[0].filter.varying == varying
    assert recipe.halo <= 512


@pytest.mark.parametrize("name", ["sar-stack", "sar-matrix"])
def test_the_network_can_be_left_out(name):
    planes = covariance_of(polarimetric_scene(2, 2, (40, 40))[1])
    planes = planes if name == "sar-matrix" else planes[[0, 3]]
    plain, refined = (denoise(planes, name, looks=2, refine=refine)[0] for refine in (False, True))
    assert 1e-3 < np.mean(abs(plain / refined - 1)) < 0.2
