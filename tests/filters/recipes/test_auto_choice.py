"""Which filter `auto` chooses for generated scenes."""

from dataclasses import replace

import numpy as np
import pytest

from stillscene import InputError
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.workers.arrays.stack import Stack
from tests.support.scenes import clean_scene, slc_pair, speckled, with_noise

CLEAN = clean_scene(400, 400) / 10


def choice(image, labels=""):
    stack = replace(Stack.of_array(image, None)[0], labels=labels)
    (group,) = make_recipe(stack.sample(), "auto", {}, None, []).groups
    return group.filter.name, {"noise": group.filter.noise} if group.filter.name == "nl-bayes" else {}


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (with_noise(CLEAN, 25), ("nl-bayes", {"noise": "gaussian"})),
        (with_noise(CLEAN, 50).clip(0, 255).astype(np.uint8), ("nl-bayes", {"noise": "gaussian"})),
        (with_noise(CLEAN - 100, 5), ("nl-bayes", {"noise": "gaussian"})),
        (with_noise(CLEAN * 0 + 100, 20), ("nl-bayes", {"noise": "gaussian"})),
        (np.random.default_rng(0).poisson(CLEAN / 2), ("nl-bayes", {"noise": "poisson-gaussian"})),
        (speckled(CLEAN**2, 10), ("sar-bayes", {})),
        (speckled(CLEAN * 0 + 1, 2), ("sar-bayes", {})),
        (np.sqrt(speckled(CLEAN**2, 4)).astype(np.uint16), ("sar-bayes", {})),
        (10 * np.log10(speckled(CLEAN**2 / 1e5, 4)), ("sar-bayes", {})),
        (slc_pair(CLEAN / 100, 0.7), ("nl-insar", {})),
    ],
)
def test_auto_chooses_by_the_noise(image, expected):
    assert choice(image) == expected


@pytest.mark.parametrize("image", [slc_pair(CLEAN, 0), np.sqrt(speckled(CLEAN * 0 + 1e4, 2))])
def test_auto_asks_where_the_evidence_is_split(image):
    with pytest.raises(InputError, match=r"`filter=.* or `filter="):
        choice(image)


def test_auto_believes_the_metadata():
    assert choice(with_noise(CLEAN, 1), labels="Sigma0_VV")[0] == "sar-bayes"
