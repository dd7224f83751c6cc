"""The trained stage on real radar that no fit has seen, judged by speckle that the filter has not seen."""

from functools import partial

import numpy as np
import pytest

from benchmarks.split import is_set_aside, scenes
from benchmarks.tuning_scenes import JUDGED_ON, TUNED_ON
from benchmarks.unseen_speckle import slc_score, stack_score
from stillscene import denoise
from tests.support.scenes import read_tiff, real

DESPECKLE = partial(denoise, filter="sar-bayes", domain="intensity")


def mean_score(kind, despeckle):
    return np.mean([stack_score(despeckle, np.load(path)) for path in scenes(f"stacks/{kind}_*", set_aside=True)])


def test_land_predicts_its_other_dates_better_than_the_alternatives():
    ours = mean_score("land", DESPECKLE)
    assert ours < mean_score("land", partial(DESPECKLE, filter="lee-sigma"))
    assert ours < 0.95 * mean_score("land", partial(DESPECKLE, refine=False))


def test_the_sea_is_no_worse_than_in_release_0_2():
    assert mean_score("sea", DESPECKLE) < 3.38


@pytest.mark.slow
def test_the_real_part_of_an_slc_predicts_its_imaginary_part():
    assert slc_score(DESPECKLE, read_tiff(real("radar/sentinel1_slc.tif"))[8:296, 300:1100]) < 1.46


def test_the_optical_profiles_keep_to_the_same_split():
    assert not any(is_set_aside(f"optical/{name}") for name in TUNED_ON)
    assert all(is_set_aside(f"optical/{name}") for name in JUDGED_ON)
