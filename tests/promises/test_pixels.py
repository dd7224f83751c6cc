"""Filters that are given their noise and their other parameters give the frozen pixels. See pixel_cases.py."""

import numpy as np
import pytest

from tests.promises.pixel_cases import CASES, PROMISED, PROMISED_FILE, SNAPSHOT, SNAPSHOT_FILE, sampled_result

WITH_GROUPS = "nl-bayes", "sar-bayes", "sar-stack", "sar-matrix"


def assert_frozen(case, file):
    result, frozen = sampled_result(case), np.load(file)[case]
    np.testing.assert_array_equal(np.isnan(result), np.isnan(frozen))
    error = abs(result - frozen) / np.nanmean(abs(frozen), axis=1, keepdims=True)
    # Another processor moves pixels by about 1e-6. The rest is room for a near tie that changes a group of patches.
    assert np.nanquantile(error, 0.9) < 1e-5
    assert np.nanmax(error) < (3e-3 if CASES[case][0] in WITH_GROUPS else 2e-4)


@pytest.mark.parametrize("case", PROMISED)
def test_a_papers_filter_gives_the_promised_pixels(case):
    assert_frozen(case, PROMISED_FILE)


@pytest.mark.parametrize("case", SNAPSHOT)
def test_a_tuned_profile_matches_its_snapshot(case):
    """If the profile was tuned on purpose, run `python -m tests.promises.pixel_cases --snapshot`."""
    assert_frozen(case, SNAPSHOT_FILE)
