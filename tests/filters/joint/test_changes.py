"""Small changes on one date of a stack, and long series."""

import numpy as np
import pytest

from stillscene import denoise
from stillscene.filters.joint import changes
from stillscene.filters.joint.sar_stack import SarStack
from stillscene.filters.recipes.series import periods_of
from tests.support.joint import decibels_of_error, observed
from tests.support.scenes import real


def decibels_kept(stack, patches):
    """Apply (date, y, x) patches of gain, and return how much of each stays: in the stack, and on its date alone."""
    changed = stack.copy()
    for patch, decibels in patches:
        changed[patch] *= 10 ** (decibels / 10)
    together = [denoise(each, "sar-stack", domain="intensity") for each in (stack, changed)]
    alone = np.ones((2, *stack.shape))
    for date in {patch[0] for patch, _ in patches}:
        alone[:, date] = [denoise(each[date], "sar-bayes", domain="intensity") for each in (stack, changed)]
    return [
        np.array([np.sign(by) * 10 * np.log10(after[patch].mean() / before[patch].mean()) for patch, by in patches])
        for before, after in (together, alone)
    ]


@pytest.mark.slow
def test_a_small_change_stays_on_any_date():
    kinds = (0, 3, -7), (0, 2, 7), (4, 2, -12), (4, 4, 5), (9, 5, -5), (9, 3, 6), (9, 7, -6)
    patches = [
        (np.s_[date, top : top + side, 8 + 16 * place : 8 + 16 * place + side], decibels)
        for place, (date, side, decibels) in enumerate(kinds)
        for top in (10, 30, 50)
    ]
    together, alone = decibels_kept(observed(np.ones((10, 64, 120)), 6), patches)
    lead = (together - alone).reshape(-1, 3).mean(axis=1)
    assert lead.min() > -0.5  # in decibels: a faint bright patch can come out a little dimmer
    assert lead.mean() > 1
    np.testing.assert_allclose(together.reshape(-1, 3).mean(axis=1), [abs(each[2]) for each in kinds], rtol=0.33)


@pytest.mark.slow
def test_a_dark_patch_on_the_last_date_of_real_land_stays():
    patches = [(np.s_[-1, top : top + 3, left : left + 3], -6) for top in (20, 49, 78) for left in (20, 49, 78)]
    together, alone = decibels_kept(np.load(real("stacks/land_292322-IW2_VV.npy")), patches)
    assert together.mean() >= alone.mean()


@pytest.mark.parametrize(("looks", "correlation"), [(1, 0), (1, 0.45), (4, 0.45)])
def test_speckle_is_no_change(looks, correlation):
    flat = np.ones((800, 800), np.float32)
    noisy = observed(flat[None], looks, correlation=correlation)[0]
    noisy[::50, ::50], noisy[25::50, ::50] = 0, np.nan
    assert np.mean(abs(changes.with_changes(noisy, flat, looks * flat, (correlation,) * 2) - 1) > 0.2) < 4e-4


def test_a_change_leaves_its_neighbours_alone():
    noisy, flat = np.ones((2, 40, 40), np.float32)
    noisy[10:13, 10:13], noisy[25:29, 20:24], noisy[5, 30] = 0.1, 4, 9
    np.testing.assert_allclose(changes.with_changes(noisy, flat, 4 * flat, (0, 0)), noisy, rtol=1e-5)


def test_no_period_of_a_long_series_has_under_40_dates():
    for dates in range(40, 400):
        assert min(map(len, periods_of([(date,) for date in range(dates)], SarStack.most_dates))) >= 40


@pytest.mark.slow
def test_41_dates_are_no_worse_than_40():
    truth = np.repeat(np.random.default_rng(0).gamma(2, 0.5, (1, 48, 48)), 41, axis=0)
    stack = observed(truth, 2)
    forty, more = (denoise(stack[:dates], "sar-stack", domain="intensity")[:40] for dates in (40, 41))
    assert decibels_of_error(more, truth[:40]) < decibels_of_error(forty, truth[:40]) + 0.05
