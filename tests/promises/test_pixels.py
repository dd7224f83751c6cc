"""A filter that is given its noise and its other parameters gives the same pixels, until a profile is tuned anew."""

import numpy as np
import pytest

from tests.promises.pixel_cases import CASES, FROZEN, sampled_result


@pytest.mark.parametrize("case", CASES)
def test_the_same_pixels(case):
    result, frozen = sampled_result(case), np.load(FROZEN)[case]
    np.testing.assert_array_equal(np.isnan(result), np.isnan(frozen))
    error = abs(result - frozen) / np.nanmean(abs(frozen), axis=1, keepdims=True)
    # Another processor moves pixels by about 1e-6. The rest is room for a near tie that changes a group of patches.
    assert np.nanquantile(error, 0.9) < 1e-5
    assert np.nanmax(error) < (3e-3 if CASES[case][0].endswith("bayes") else 2e-4)
