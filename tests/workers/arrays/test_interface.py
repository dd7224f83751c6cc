"""``denoise`` and ``estimate_noise`` on NumPy, Dask and xarray arrays."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise, estimate_noise
from tests.support.cases import Case, backscatter, slc
from tests.support.scenes import clean_scene, noisy_scene


def test_numpy_gives_float32_and_leaves_the_input_alone():
    image = noisy_scene().astype(np.uint16)
    before = image.copy()
    assert denoise(image, "nl-bayes", sigma=60).dtype == np.float32
    np.testing.assert_array_equal(image, before)


def test_a_masked_array_keeps_its_mask():
    image = np.ma.masked_greater(noisy_scene(), 1500)
    np.testing.assert_array_equal(denoise(image, "nl-bayes", sigma=60).mask, image.mask)


@pytest.mark.parametrize(("shape", "chunks"), [((403, 520), 200), ((403, 520), (50, 517)), ((30, 40), 16)])
def test_dask_equals_numpy_with_estimated_noise(shape, chunks):
    image = noisy_scene(*shape)
    lazy = da.from_array(image, chunks)
    result = denoise(lazy, "nl-bayes")
    assert result.chunks == lazy.chunks
    np.testing.assert_array_equal(result.compute(scheduler="threads"), denoise(image, "nl-bayes"))


def test_nothing_is_read_until_the_result_is_computed():
    def unreadable(block):
        raise RuntimeError("read")

    lazy = xr.DataArray(
        da.zeros((2, 5000, 5000), chunks=(1, 1000, 1000)).map_blocks(unreadable, meta=np.empty((0, 0, 0)))
    )
    result = denoise(lazy, "nl-bayes", sigma=1)
    with pytest.raises(RuntimeError, match="read"):
        result.compute(scheduler="sync")


@pytest.mark.parametrize("lazy", [False, True])
def test_xarray_keeps_its_labels_and_dimension_order(lazy):
    bands = np.stack([noisy_scene(seed=seed) for seed in (0, 1)])
    coords = {"band": ["red", "nir"], "y": np.arange(200) * 2.0, "x": np.arange(230) + 5, "orbit": 7}
    image = xr.DataArray(bands, dims=("band", "y", "x"), coords=coords, attrs={"units": "DN"}, name="pan").transpose(
        "x", "y", "band"
    )
    result = denoise(image.chunk(x=100) if lazy else image, "nl-bayes", sigma=60)
    assert (result.chunks is not None) == lazy
    expected = image.copy(data=denoise(bands, "nl-bayes", sigma=60).T)
    xr.testing.assert_identical(result.compute(scheduler="threads"), expected)


def test_noise_estimates():
    assert estimate_noise(noisy_scene(400, 400), "gaussian").sigma == pytest.approx(60, rel=0.05)
    clean = clean_scene(600, 600)
    curve = estimate_noise(np.random.default_rng(0).normal(clean, np.sqrt(900 + 2 * clean)), "poisson-gaussian")
    for signal in (400, 1400):
        assert curve.a + curve.b * signal == pytest.approx(900 + 2 * signal, rel=0.1)


@pytest.mark.parametrize(
    ("image", "name", "message"),
    [
        (np.zeros((9, 9)), "nl-bays", "did you mean 'nl-bayes'"),
        (np.zeros(9), "nl-bayes", r"give \(y, x\)"),
        (np.zeros((0, 9)), "nl-bayes", r"give \(y, x\)"),
        (np.zeros((9, 9), complex), "nl-bayes", "radar filter"),
        ("scene.tif", "nl-bayes", "open the file"),
    ],
)
def test_unusable_input_is_refused(image, name, message):
    with pytest.raises(InputError, match=message):
        denoise(image, name, sigma=1)


def test_estimate_noise_takes_the_meaning_that_it_asks_for():
    image = Case({"VV_db": backscatter(0)}, "float32", "").array
    with pytest.raises(InputError, match='meaning="1=intensity"'):
        estimate_noise(image, "speckle")
    assert estimate_noise(image, "speckle", meaning="1=intensity").looks == pytest.approx(5, rel=0.15)


def test_a_complex_band_is_not_copied_and_the_cure_names_no_option_that_python_lacks():
    with pytest.raises(InputError, match=r"^cannot copy band 1, [a-z ]+: leave it out of the input$"):
        denoise(slc(0), meaning="1=copy")
