"""What the Python calls take and return."""

import inspect

import numpy as np
import pytest
import xarray as xr

import stillscene


def test_the_names():
    assert {"Filter", "InputError", "denoise", "estimate_noise"} <= set(stillscene.__all__)
    assert all(getattr(stillscene, name) for name in stillscene.__all__)
    assert issubclass(stillscene.InputError, ValueError)


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("denoise", lambda image, filter="auto", **parameters: None),
        ("estimate_noise", lambda image, model="gaussian", *, domain=None: None),
    ],
)
def test_a_signature_gains_only_optional_keywords(name, released):
    old, new = (
        [(each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()]
        for function in (released, getattr(stillscene, name))
    )
    assert (new[:2], [each for each in old if each not in new]) == (old[:2], [])
    added = [each for each in new if each not in old and each[1] != inspect.Parameter.VAR_KEYWORD]
    assert [each for each in added if each[2] is inspect.Parameter.empty] == []


@pytest.mark.parametrize("bands", [1, 2])
@pytest.mark.parametrize(
    ("model", "fields"), [("gaussian", ["sigma"]), ("poisson-gaussian", ["a", "b"]), ("speckle", ["looks"])]
)
def test_an_estimate_has_a_float_for_one_band_and_a_tuple_for_several(model, fields, bands):
    chance, clean = np.random.RandomState(0), np.broadcast_to(np.linspace(200, 1800, 256), (bands, 256, 256))
    image = {
        "gaussian": chance.normal(clean, 20),
        "poisson-gaussian": chance.normal(clean, np.sqrt(400 + 2 * clean)),
        "speckle": chance.gamma(4, clean / 4),
    }[model]
    found = stillscene.estimate_noise(image=image.squeeze(), model=model)
    for field in fields:
        value, truth = getattr(found, field), {"sigma": 20, "a": 400, "b": 2, "looks": 4}[field]
        assert isinstance(value, float if bands == 1 else tuple)
        assert np.ravel(value) == pytest.approx([truth] * bands, rel=0.4 if field == "a" else 0.15)
    assert found.correlation == pytest.approx((0, 0), abs=0.05)


@pytest.mark.parametrize(("domain", "of"), [("amplitude", np.sqrt), ("db", lambda values: 10 * np.log10(values))])
def test_speckle_is_estimated_in_the_domain_that_is_named(domain, of):
    image = of(np.random.RandomState(0).gamma(4, 50, (256, 256)))
    assert stillscene.estimate_noise(image, "speckle", domain=domain).looks == pytest.approx(4, rel=0.1)


def test_names_in_any_case_and_values_as_text():
    image = np.random.RandomState(0).gamma(4, 50, (2, 20, 30))
    np.testing.assert_array_equal(
        stillscene.denoise(image=image, filter="Gamma_MAP", looks="4,3", window="5"),
        stillscene.denoise(image, "gamma-map", looks=(4, 3), window=5),
    )


def test_the_axis_of_the_bands_and_their_meanings():
    image = np.random.RandomState(0).gamma(4, 50, (40, 50, 2)).astype(np.float32)
    expected = np.dstack([stillscene.denoise(image[..., 0], "kuan", looks=4, domain="amplitude"), image[..., 1]])
    for meaning in "1=amplitude,2=copy", {1: "amplitude", 2: "copy"}, ["1=amplitude", "2=copy"]:
        np.testing.assert_array_equal(
            stillscene.denoise(image, "kuan", looks=4, band_axis=2, meaning=meaning), expected
        )
    assert stillscene.estimate_noise(image, "speckle", band_axis=2).looks == pytest.approx((4, 4), rel=0.2)


def test_a_result_is_of_the_kind_that_was_given():
    image = np.random.RandomState(0).normal(100, 5, (20, 30)).astype(np.float32)
    image[3, 4] = np.nan
    expected, masked = stillscene.denoise(image, "boxcar"), stillscene.denoise(np.ma.masked_invalid(image), "boxcar")
    np.testing.assert_array_equal((masked.filled(np.nan), masked.mask), (expected, np.isnan(image)))
    dataset = xr.Dataset({"red": (("y", "x"), image, {"units": "W"})}, {"x": np.arange(30)}, {"title": "a"})
    lazy = stillscene.denoise(dataset.chunk(x=16), "boxcar")
    assert lazy.red.chunks is not None
    xr.testing.assert_equal(lazy.compute(), dataset.copy(data={"red": expected}))
    assert (lazy.attrs["title"], lazy.red.attrs["units"]) == ("a", "W")
