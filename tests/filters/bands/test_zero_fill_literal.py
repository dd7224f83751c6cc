"""Runs of zeros are found as a literal search finds them."""

import numpy as np
import pytest

from stillscene.filters.bands.zero_fill import ZeroFill
from stillscene.filters.core.geometry import Block, Box


@pytest.mark.parametrize("run_length", [4, 5, 24])
def test_runs_are_found_as_a_literal_search_finds_them(run_length):
    zero = np.pad(np.random.default_rng(0).random((50, 60)) < 0.5 ** (4 / run_length), 1)
    expected = np.zeros(zero.shape, bool)
    for line, marks in (*zip(zero, expected, strict=True), *zip(zero.T, expected.T, strict=True)):
        for start in range(len(line) - run_length + 1):
            marks[start : start + run_length] |= line[start : start + run_length].all()
    box = Box.of(zero.shape)
    np.testing.assert_array_equal(
        ZeroFill(run=run_length).found_in(Block(1.0 * ~zero[None], box, box), 0, box), expected
    )
