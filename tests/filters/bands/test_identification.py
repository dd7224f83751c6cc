"""What each band is taken for, and that it is then filtered as that."""

import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise
from stillscene.workers.arrays.stack import Stack
from tests.support import cases
from tests.support.cases import CASES, Case, backscatter, db, denoised, fields, quantities, reflectance
from tests.support.scenes import read_tiff, real


@pytest.mark.parametrize("name", CASES)
def test_each_band_is_known_for_what_it_is_and_no_image_is_copied(name):
    case = CASES[name]
    assert quantities(case.array) == case.quantities
    result = denoised(name)
    for band, quantity in enumerate(case.quantities.split() if len(result) == len(case.bands) else ()):
        is_copy = np.array_equal(result[band], case.pixels[band])
        assert is_copy == (quantity in ("flags", "angle", "elevation", "other"))


@pytest.mark.parametrize(
    ("name", "band", "as_intensity", "mean"),
    [
        ("dB and angle", 1, lambda v: 10 ** (v / 10), 0.02),
        ("extra bands with no name", 3, lambda v: 10 ** (v / 10), 0.1),
        ("mixed scales", 0, lambda v: v, 0.1),
        ("mixed scales", 1, lambda v: 10 ** (v / 10), 0.1),
        ("hundredths with no name", 0, lambda v: 10 ** (v / 1000), 0.1),
        ("hundredths with a scale", 1, lambda v: 10 ** (v / 1000), 0.02),
        ("tenths of dB", 0, lambda v: 10 ** (v / 100), 0.1),
        ("amplitude with no name", 0, np.square, 0.1),
        ("one look of amplitude", 0, np.square, 1e4),
        ("positive dB with no name", 0, lambda v: 10 ** (v / 10), 2e4),
        ("I and Q with no name", 0, lambda v: v, 9000),
        ("Q and I", 0, lambda v: v, 0.1),
        ("co-polarised", 1, lambda v: v, 0.1),
    ],
)
def test_radar_keeps_its_power_and_loses_its_speckle(name, band, as_intensity, mean):
    power = as_intensity(denoised(name)[band].astype(float))
    assert power.mean() == pytest.approx(fields(mean).mean(), rel=0.04)
    assert (power / fields(mean)).std() < 0.3


def test_pixels_veto_a_name():
    assert quantities(Case({"Amplitude_VV": db(backscatter(0))}, "f4", "").array) == "db"
    prose = xr.DataArray(
        reflectance(0), dims=("y", "x"), attrs={"long_name": "radiance after the usual quality checks"}
    )
    assert quantities(prose) == "optical"
    assert quantities(Case({"phase": 40 * cases.ground(0) + reflectance(0) / 60}, "f4", "").array) == "optical"


@pytest.mark.parametrize(
    ("bands", "dtype", "option", "expected"),
    [
        ({"VV": 1000 * db(backscatter(0))}, "int32", "1=db/1000", "db"),
        ({"VV_db": backscatter(0)}, "float32", "1=intensity", "intensity"),
        ({"Amplitude": backscatter(0, looks=1)}, "float32", "1=intensity", "intensity"),
    ],
)
def test_split_evidence_asks_in_one_line_whose_option_works(bands, dtype, option, expected):
    with pytest.raises(InputError, match=f'^cannot tell what band 1 [^\n]* meaning="{option}"(,|$)'):
        denoise(image := Case(bands, dtype, "").array)
    assert quantities(image, meaning=option) == expected


def test_speckle_overrules_the_name_of_an_ancillary_band():
    image = Case({"sigma0_vv_mask": backscatter(0), "Gamma0_VH_slope": backscatter(1), "vv_mask": cases.MASK}, "f4", "")
    assert quantities(image.array) == "intensity intensity flags"


def test_a_dark_noisy_band_is_no_flags_and_bit_patterns_are():
    random = np.random.default_rng(0)
    patterns = np.kron(random.choice(random.integers(0, 2**16, 200), (24, 24)), np.ones((4, 4)))
    pixels = np.stack([reflectance(0), random.normal(6, 1.2, (96, 96)).round(), patterns]).astype("u2")
    assert quantities(pixels) == "optical optical flags"


def test_i_and_q_that_are_not_centred_are_asked_about():
    stokes = Case({"I": reflectance(0), "Q": reflectance(1)}, "f4", "").array
    with pytest.raises(InputError, match=r'not centred on zero.* meaning="1-2=image"'):
        denoise(stokes)
    assert quantities(stokes, meaning="1,2=image") == quantities(stokes, "nl-bayes") == "optical optical"


def test_decibels_with_an_offset_are_found_and_on_an_odd_scale_asked_about():
    offset = db(backscatter(0)) + 60
    assert quantities(Case({"VV": offset}, "f4", "").array) == "db"
    with pytest.raises(InputError, match=r'dark tail of decibels.* meaning="1=db/5"'):
        denoise(Case({"VV": 8 * (offset - 35)}, "u1", "").array)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["drone_rgba.tif", "landsat7_6band.tif", "otb_panchro.tif", "pleiades_forest.tif", "utm_4band_float64.tif"]
)
def test_real_optical_crops_are_optical(name):
    scene = np.atleast_3d(read_tiff(real(f"optical/{name}")).T).T[:3]
    for top, left in (0, 0), (128, 128), (150, 40):
        crop = scene[:, top : top + 128, left : left + 128].astype(float)
        if crop.any():
            assert "optical" in quantities(crop[0]) == quantities(crop, "auto").split()[0]


@pytest.mark.slow
def test_real_scenes_are_known_without_their_names():
    def nameless(name):
        return np.ma.masked_values(read_tiff(real(name)), -9999).filled(np.nan)

    amplitude = nameless("radar/sentinel1_amplitude.tif")
    assert quantities(np.where(amplitude == 0, np.nan, amplitude)) == "amplitude"
    assert quantities(nameless("radar/opera_rtc_nan.tif")) == "intensity"
    assert quantities(nameless("radar/sentinel1_db.tif")) == "db"
    assert quantities(read_tiff(real("optical/drone_rgba.tif"))) == "optical optical optical alpha"
    assert set(quantities(read_tiff(real("hyperspectral/aviris.tif")), "nl-bayes").split()) == {"optical", "other"}
    assert Stack.of_array(np.load(real("hyperspectral/indian_pines.npy")), None)[1] == 2
    with pytest.raises(InputError, match="wrapped phase"):
        denoise(nameless("radar/sentinel1_phase.tif"), "sar-bayes")
