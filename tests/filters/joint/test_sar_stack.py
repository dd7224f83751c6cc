"""Dates that are filtered together."""

import numpy as np
import pytest

from stillscene import InputError, denoise
from stillscene.filters.joint.sar_stack import SarStack
from stillscene.filters.joint.stack_noise import stack_noise
from tests.support.cases import ground
from tests.support.joint import changing_scene, decibels_of_error, observed
from tests.support.scenes import in_chunks, resolved_filter, rmse

TRUTH = changing_scene(8)
STACK = observed(TRUTH, 1)
CHANGED = np.s_[:, 10:110, 10:100]


def gain_over_each_date(stack, truth, part=..., **parameters):
    alone, together = (
        denoise(stack, name, domain="intensity", band_axis=0, **parameters) for name in ("sar-bayes", "sar-stack")
    )
    return decibels_of_error(alone[part], truth[part]) - decibels_of_error(together[part], truth[part])


def test_eight_dates_gain_on_each_alone():
    assert gain_over_each_date(STACK, TRUTH) > 3


@pytest.mark.parametrize(("dates", "coherence", "looks"), [(2, 0, None), (2, 0.7, None), (8, 0.7, None), (8, 0.7, 1)])
def test_few_dates_and_lasting_speckle_do_no_harm(dates, coherence, looks):
    truth = changing_scene(dates)
    assert gain_over_each_date(observed(truth, 1, coherence), truth, CHANGED, looks=looks) > -0.5


@pytest.mark.parametrize(("looks", "correlation"), [(1, 0), (1, 0.45), (4, 0.45)])
def test_looks_are_measured_from_ratios_in_which_texture_cancels(looks, correlation):
    texture = np.random.default_rng(1).gamma(2, 0.5, TRUTH.shape[1:])
    noise = stack_noise([observed(TRUTH * texture, looks, correlation=correlation)], None)
    assert noise.looks == pytest.approx(looks, rel=0.08)
    assert noise.correlation == pytest.approx((correlation,) * 2, abs=0.06)
    assert (noise.persistence, noise.mean_looks) == ((0,), None)


def test_two_dates_of_unlike_detail_are_no_worse_than_alone():
    truth = changing_scene(2)
    truth[0], truth[1] = truth[0].mean(), truth[1] * np.exp(ground(1, 1, truth.shape[1:]))
    assert gain_over_each_date(observed(truth, 4), truth) > -0.5


def test_a_ship_keeps_its_peak_and_leaves_no_ghost():
    truth = np.full((8, 90, 90), 0.01)
    truth[3, 40:43, 40:48] *= 30
    result = denoise(stack := observed(truth, 1), "sar-stack", domain="intensity")
    levels = result[:, 40:43, 40:48].mean(axis=(1, 2))
    assert abs(10 * np.log10(levels[3] / stack[3, 40:43, 40:48].mean())) < 0.5
    assert abs(10 * np.log10(np.delete(levels, 3).mean() / 0.01)) < 0.5


def with_holes():
    stack = np.tile(STACK[:5], (1, 1, 4))
    stack[1:, :, :50] = stack[2, 60:, 300:] = stack[:, 30:35, 200:260] = stack[4] = np.nan
    stack[0, 90, 100], stack[3, 100:110, 150:170], stack[3, 20, 250] = 50, 0, 0
    return stack


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sar-stack", "quegan-yu"])
def test_chunks_gains_and_missing_pixels(name):
    result = denoise(stack := with_holes(), name, domain="intensity")
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    np.testing.assert_array_equal(in_chunks(stack, name, 173, domain="intensity"), result)
    gains = np.float32([1, 1024, 1 / 64, 2, 1])[:, None, None]
    assert np.nanmean(abs(denoise(stack * gains, name, domain="intensity") / gains - result)) < 0.01 * np.nanmean(
        result
    )


def test_where_only_one_date_is_valid_it_is_filtered_as_if_alone():
    stack = STACK.copy()
    stack[1:, :, :70] = np.nan
    assert gain_over_each_date(stack, TRUTH, np.s_[0, :, :60]) > -0.5


@pytest.mark.parametrize(
    ("domain", "stored", "back"),
    [("amplitude", np.sqrt, np.square), ("db", lambda x: 10 * np.log10(x), lambda x: 10 ** (x / 10))],
)
def test_other_domains_are_found(domain, stored, back):
    stack = observed(TRUTH[:4], 4)
    expected = denoise(stack, "sar-stack", domain="intensity")
    assert (
        rmse(back(denoise(stored(stack), "sar-stack", meaning=domain if domain == "amplitude" else None)), expected)
        < 0.02 * expected.mean()
    )


def test_complex_dates_give_intensity():
    samples = np.sqrt(STACK) * np.exp(2j * np.pi * np.random.default_rng(0).random(STACK.shape))
    assert decibels_of_error(denoise(samples, "sar-stack"), TRUTH) < decibels_of_error(STACK, TRUTH) - 15


@pytest.mark.slow
@pytest.mark.parametrize("least", [-1, 0])
def test_water_under_a_subtracted_floor(least):
    truth = np.where(np.indices(TRUTH.shape)[2] < 60, 7e-4, TRUTH)
    stack = (observed(truth + 3e-3, 4) - np.float32(3e-3)).clip(least)
    water = denoise(stack, "sar-stack", domain="intensity")[..., :50]
    assert water.std() < stack[..., :50].std() / 8
    assert water.mean() == pytest.approx(stack[..., :50].mean(), rel=0.05)


def test_a_long_stack_is_cut_into_equal_periods(monkeypatch):
    monkeypatch.setattr(SarStack, "most_dates", 3)
    assert [group.leads for group in resolved_filter(STACK, "sar-stack")[0].groups] == [[0, 1, 2], [3, 4, 5], [6, 7]]


def test_what_is_no_stack():
    with pytest.raises(InputError, match="two dates or more"):
        denoise(STACK[0], "sar-stack")
    with pytest.raises(InputError, match="two dates or more of each polarisation"):
        denoise(STACK[:2], "sar-stack", meaning="1=VV,2=VH")
    with pytest.raises(InputError, match="differ in their domain"):
        denoise(np.stack([*STACK[:2], 10 * np.log10(STACK[2])]), "sar-stack")
