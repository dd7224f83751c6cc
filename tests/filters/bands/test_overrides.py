"""The option ``meaning``."""

import numpy as np
import pytest

from stillscene import InputError, denoise
from tests.support import cases
from tests.support.cases import CASES, quantities, recipe_of


@pytest.mark.slow
def test_the_user_overrules():
    image = CASES["flags"].array
    assert quantities(image, meaning="QA_PIXEL=optical, 1-2=flags") == "flags flags optical optical"
    assert recipe_of(image, meaning="sr_b3=copy").copied == [1, 3]
    assert recipe_of(image, meaning="4=filter").copied == []
    assert [group.leads for group in recipe_of(image, meaning="2=alone").groups] == [[0, 2], [1]]
    assert [group.leads for group in recipe_of(image, meaning="1=2024-01-01+865nm").groups] == [[0], [1, 2]]
    pair = np.stack(cases.coherent(0.7))
    assert (recipe_of(pair).name, recipe_of(pair, meaning="1=HH,2=VV").name) == ("nl-insar", "sar-bayes")
    np.testing.assert_array_equal(denoise(image, meaning={"SR_B2": "copy"})[0], image[0])


@pytest.mark.parametrize(
    ("meaning", "message"),
    [("1=flag", "did you mean 'flags'"), ("9=db", "no band '9'"), ("db,flags", "1=db,2=flags"), ("complex", "uint16")],
)
def test_a_mistake_in_an_override_is_refused(meaning, message):
    with pytest.raises(InputError, match=message):
        denoise(CASES["flags"].array, meaning=meaning)
