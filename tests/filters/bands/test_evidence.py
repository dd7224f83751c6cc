"""Decisions follow the source of the evidence, whatever the wording of its reason."""

import numpy as np
import pytest
import xarray as xr

from stillscene import InputError
from stillscene.filters.bands import words
from stillscene.filters.bands.channel import Channel
from stillscene.filters.core.messages import spelt
from tests.support.cases import CASES, Case, backscatter, db, quantities, recipe_of, reflectance


@pytest.fixture
def without_reasons(monkeypatch):
    clues = words.clues
    monkeypatch.setattr(words, "clues", lambda *given: [clue._replace(reason="") for clue in clues(*given)])
    monkeypatch.setattr(Channel, "reason", property(lambda _: "", lambda *_: None), raising=False)


def test_units_make_a_band_radar_and_a_name_does_not(without_reasons):
    image = xr.DataArray(reflectance(0), dims=("y", "x"))
    assert quantities(image.assign_attrs(units="amplitude")) == "amplitude"
    assert quantities(image.rename("amplitude")) == "optical"


def test_a_domain_that_only_the_type_gave_is_checked_for_decibels(without_reasons):
    with pytest.raises(InputError, match="dark tail of decibels"):
        quantities(Case({"VV": 8 * (db(backscatter(0)) + 25)}, "u1", "").array)


def test_the_other_bands_outvote_the_shape_of_one_bands_speckle(without_reasons):
    speckle = np.random.default_rng(0).gamma(4, 0.04, (60, 64, 64))
    assert set(quantities(speckle, "kuan", meaning="radar", looks=4).split()) == {"intensity"}


def test_decibels_that_the_user_named_are_not_asked_about(without_reasons):
    image = Case({"VV": 1000 * db(backscatter(0))}, "int32", "").array
    assert quantities(image, "kuan", meaning="db", looks=5) == "db"


def test_the_other_dates_outvote_a_guessed_domain_but_not_a_given_one(without_reasons):
    dates = np.stack([backscatter(0, looks=1), backscatter(1, looks=1), np.sqrt(backscatter(2, looks=1))])
    assert quantities(dates, "kuan", looks=1) == "intensity intensity amplitude"
    assert quantities(dates, "quegan-yu") == "intensity intensity intensity"
    with pytest.raises(InputError, match="differ in their domain"):
        quantities(dates, "quegan-yu", meaning="3=amplitude")


def test_a_recipe_keeps_only_the_fields_that_earlier_releases_stored():
    (meaning,) = recipe_of(CASES["amplitude"].array, "kuan", looks=5).meanings
    assert list(meaning.model_dump()) == ["quantity", "reason", "polarisation", "date", "wavelength", "scale", "action"]


@pytest.mark.parametrize("meaning", [None, "1=db,2=copy"])
def test_an_explanation_mentions_no_option(meaning):
    for case in CASES["extra bands"], CASES["flags with no name"]:
        text = " ".join(recipe_of(case.array, "boxcar", meaning).explanation())
        assert spelt(text, lambda name, value: "--") == text and "--" not in text
