"""What each band is taken for, and what is then done with it."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from stillscene import InputError, denoise, estimate_noise
from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.workers.arrays import labels
from stillscene.workers.arrays.stack import Stack
from tests.support import cases
from tests.support.cases import CASES, Case, backscatter, db, fields, reflectance, slc
from tests.support.scenes import read_tiff, real, rmse


def recipe_of(image, name="auto", meaning=None, **parameters):
    stack = Stack.of_array(image, None)[0] if isinstance(image, np.ndarray) else labels.stack_of(image, None)
    return make_recipe(stack.sample(), name, parameters, meaning, [])


def quantities(image, *rest, **more):
    return " ".join(meaning.quantity for meaning in recipe_of(image, *rest, **more).meanings)


@pytest.mark.parametrize("name", CASES)
def test_each_band_is_known_for_what_it_is_and_no_image_is_copied(name):
    case = CASES[name]
    assert quantities(case.array) == case.quantities
    result = np.asarray(denoise(case.array))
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
    power = as_intensity(np.asarray(denoise(CASES[name].array), float)[band])
    assert power.mean() == pytest.approx(fields(mean).mean(), rel=0.04)
    assert (power / fields(mean)).std() < 0.3


def test_flags_do_not_sway_the_bands_beside_them():
    np.testing.assert_array_equal(denoise(CASES["flags"].array)[:3], denoise(CASES["flags"].pixels[:3]))


@pytest.mark.parametrize("sigma", [60, (60, 50, 40), (60, 50, 40, 1)])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_filter_that_is_told_everything_still_copies_flags(sigma, lazy):
    pixels = CASES["flags with no name"].pixels
    result = np.asarray(denoise(da.from_array(pixels) if lazy else pixels, "nl-bayes", sigma=sigma))
    np.testing.assert_array_equal(result[3], pixels[3])
    np.testing.assert_array_equal(result[:3], denoise(pixels[:3], "nl-bayes", sigma=np.ravel(sigma)[:3]))


def test_a_list_of_looks_follows_its_bands_into_their_groups():
    recipe = recipe_of(CASES["mixed scales"].array, "kuan", looks="4,6")
    assert [(group.filter.looks, group.filter.domain) for group in recipe.groups] == [((4,), "intensity"), ((6,), "db")]


def test_flags_alone_are_copied_unless_a_filter_without_a_noise_model_is_asked_for():
    flags = xr.DataArray(cases.QA, dims=("y", "x"), name="QA_PIXEL")
    for image, name in (flags, "auto"), (flags, "nl-bayes"), (flags.values, "auto"):
        np.testing.assert_array_equal(denoise(image, name), cases.QA)
    assert not np.array_equal(denoise(flags, "median"), cases.QA)


def test_an_elevation_model_alone_is_filtered():
    dem = xr.DataArray(reflectance(0), dims=("y", "x"), name="dem")
    np.testing.assert_array_equal(denoise(dem, "nl-bayes"), denoise(dem.values, "nl-bayes"))


@pytest.mark.parametrize(
    ("band", "quantity"),
    [
        *((Band(name=name), "flags") for name in ("QA60", "BQA", "cloudMask", "Fmask", "landcover", "pixel_qa")),
        *((Band(name=name), "angle") for name in ("sun_elevation", "SZA", "incidenceAngleFromEllipsoid", "VV_LIA")),
        *((Band(name=name), "db") for name in ("Sigma0_VH_dB", "gamma0 (dB)", "VVdB", "sigma0-db")),
        (Band(name="DEM"), "elevation"),
        (Band(name="coh_IW1_VV"), "other"),
        (Band(name="Unw_Phase"), "other"),
        (Band(name="b", tags={"flag_masks": "1 2 4"}), "flags"),
        (Band(name="angle", units="dB"), "angle"),
        (Band(tags={"NITF_ISUBCAT": "Q"}), "imaginary"),
        (Band(units="degrees_C"), None),
        (Band(name="masked reflectance"), "optical"),
        (Band(name="C12"), None),
        (Band(name="Gamma0_VV_slope_corrected"), "backscatter"),
        (Band(name="surface_reflectance_no_cloud"), "optical"),
        (Band(name="B4 (cloud mask applied)"), None),
        (Band(name="terrain_corrected_incidence_angle"), "angle"),
        (Band(file="Dem_Rep_Congo_B4.tif"), None),
        (Band(name="VV/VH"), "other"),
        *((Band(name=name), "flags") for name in ("sur_refl_state_500m", "QF1")),
    ],
)
def test_the_words(band, quantity):
    assert next((clue.quantity for clue in words.clues(band, True)), None) == quantity


def test_dates_polarisations_and_wavelengths_in_names():
    names = "S1A_20240131T053012_VV", "x_2024-01-31", "i_vh_31Jan2024", "T12345678_HHHH", "HH_over_VV", "nir 0.865 um"
    assert list(map(words.date_in, names)) == ["2024-01-31"] * 3 + [None] * 3
    assert list(map(words.polarisation_in, names)) == ["VV", None, "VH", "HH", None, None]
    assert list(map(words.wavelength_in, names)) == [None] * 5 + [865]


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
    with pytest.raises(InputError, match=f"^cannot tell what band 1 [^\n]* --meaning {option}(,|$)"):
        denoise(image := Case(bands, dtype, "").array)
    assert quantities(image, meaning=option) == expected


@pytest.mark.parametrize(
    ("bands", "dtype", "word"),
    [
        (cases.covariance(), "f4", "covariance"),
        (cases.nameless(cases.covariance()), "f4", "covariance"),
        ({name.replace("C", "T"): band for name, band in cases.covariance().items()}, "f8", "covariance"),
        ({0: np.angle(cases.interferogram())}, "f4", "wrapped phase"),
        ({0: np.angle(cases.interferogram()) + np.pi}, "f8", "wrapped phase"),
        ({"Intensity": abs(slc(0)) ** 2, "Phase_ifg_VV": np.angle(cases.interferogram())}, "f4", "wrapped phase"),
        ({0: cases.interferogram()}, "c8", "interferogram"),
        ({"i_ifg": cases.interferogram().real, "q_ifg": cases.interferogram().imag}, "f4", "interferogram"),
    ],
)
def test_a_matrix_or_a_phase_gets_its_own_filter_and_is_refused_by_others(bands, dtype, word):
    image = Case(bands, dtype, "").array
    for name in "sar-bayes", "nl-bayes":
        with pytest.raises(InputError, match=word):
            denoise(image, name)
    if "Intensity" not in bands:
        np.testing.assert_array_equal(
            denoise(image), denoise(image, "sar-matrix" if word == "covariance" else "nl-insar")
        )


def test_a_filter_that_is_told_everything_warns_of_a_nameless_phase(caplog):
    with caplog.at_level("INFO", "stillscene"):
        denoise(np.angle(cases.interferogram()), "boxcar")
    assert "band 1 may be a wrapped phase, which boxcar would ruin" in caplog.text


def test_a_word_for_no_image_yields_to_speckle():
    image = Case({"sigma0_vv_mask": backscatter(0), "Gamma0_VH_slope": backscatter(1), "vv_mask": cases.MASK}, "f4", "")
    assert quantities(image.array) == "intensity intensity flags"


def test_a_dark_noisy_band_is_no_flags_and_bit_patterns_are():
    random = np.random.default_rng(0)
    patterns = np.kron(random.choice(random.integers(0, 2**16, 200), (24, 24)), np.ones((4, 4)))
    pixels = np.stack([reflectance(0), random.normal(6, 1.2, (96, 96)).round(), patterns]).astype("u2")
    assert quantities(pixels) == "optical optical flags"


def test_i_and_q_that_are_not_centred_are_asked_about():
    stokes = Case({"I": reflectance(0), "Q": reflectance(1)}, "f4", "").array
    with pytest.raises(InputError, match=r"not centred on zero.* --meaning 1-2=image"):
        denoise(stokes)
    assert quantities(stokes, meaning="1,2=image") == quantities(stokes, "nl-bayes") == "optical optical"


def test_decibels_with_an_offset():
    offset = db(backscatter(0)) + 60
    assert quantities(Case({"VV": offset}, "f4", "").array) == "db"
    with pytest.raises(InputError, match=r"dark tail of decibels.* --meaning 1=db/5"):
        denoise(Case({"VV": 8 * (offset - 35)}, "u1", "").array)


def test_polarisations_are_no_pair():
    pair = np.stack(cases.coherent(0.8))
    for image in (
        xr.DataArray(pair, dims=("polarization", "y", "x")),
        Case({"s11": pair[0], "s22": pair[1]}, "c8", "").array,
    ):
        assert recipe_of(image).name == "sar-bayes"


def test_attributes_of_bands_that_are_gone_go_too():
    parts = xr.DataArray(CASES["I and Q"].pixels, dims=("band", "y", "x"), attrs={"long_name": ("i_VV", "q_VV")})
    assert (denoise(parts).attrs, denoise(parts).band.values.tolist()) == ({}, ["VV"])


def test_a_boxcar_keeps_a_matrixs_negative_values():
    matrix = Case(cases.covariance(), "f4", "")
    np.testing.assert_array_equal(denoise(matrix.array, "boxcar")[1], denoise(matrix.pixels[1], "boxcar"))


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
def test_a_mistake_in_an_override(meaning, message):
    with pytest.raises(InputError, match=message):
        denoise(CASES["flags"].array, meaning=meaning)


def test_a_zero_in_i_alone_is_a_sample_even_if_zero_is_nodata():
    image = (20 * slc(0)).round()
    image[:, :6] = 0
    parts = Case({"i": image.real, "q": image.imag}, "int16", "", {"_FillValue": 0}).array
    assert (image.real[:, 6:] == 0).sum() > 100
    np.testing.assert_array_equal(np.isnan(denoise(parts, "kuan", looks=1)[0]), cases.X < 6)


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
def test_the_band_axis_is_found_or_named(order):
    cube = cases.spectra()
    expected = denoise(np.moveaxis(cube, 2, 0), "boxcar").transpose(1, 2, 0).transpose(order)
    for named in None, order.index(2):
        np.testing.assert_array_equal(denoise(cube.transpose(order), "boxcar", band_axis=named), expected)
    dims = np.array(["number_of_lines", "pixels_per_line", "wavelength_3d"])[list(order)].tolist()
    np.testing.assert_array_equal(denoise(xr.DataArray(cube.transpose(order), dims=dims), "boxcar"), expected)


def test_a_picture_has_its_bands_last():
    picture = np.dstack([reflectance(seed) for seed in range(3)])
    np.testing.assert_array_equal(denoise(picture), np.moveaxis(denoise(np.moveaxis(picture, 2, 0)), 0, 2))
    assert estimate_noise(picture).sigma == pytest.approx([60] * 3, rel=0.15)


def test_a_band_axis_that_cannot_be_told_is_asked_for():
    with pytest.raises(InputError, match="--band-axis 0 for 60 bands, or --band-axis 1 for 50 bands"):
        denoise(np.random.default_rng(0).normal(size=(60, 50, 40)), "boxcar")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset(lazy):
    cube = cases.radar_cube().assign(qa=(("y", "x"), cases.QA.astype("u4") << 12), orbit=("time", [1, 2, 3]))
    result = denoise(cube.chunk(time=1) if lazy else cube)
    assert bool(result.vv.chunks) == lazy
    xr.testing.assert_identical(result.drop_vars(["vv", "vh"]).compute(), cube.drop_vars(["vv", "vh"]))
    assert result.qa.dtype == np.uint32
    one_date = denoise(np.stack([cube.vv[1], cube.vh[1]]), "sar-bayes")
    np.testing.assert_array_equal([result.vv[1], result.vh[1]], one_date)
    assert rmse(one_date[0] / fields(), 1) < 0.2


def test_a_datasets_i_and_q_become_one_variable_and_a_pair_three():
    first, second = cases.coherent(0.8)
    parts = xr.Dataset({"q_VV": (("y", "x"), first.imag), "i_VV": (("y", "x"), first.real)})
    np.testing.assert_array_equal(denoise(parts).VV, denoise(first))
    pair = denoise(xr.Dataset({"a": (("y", "x"), first), "b": (("y", "x"), second)}))
    assert list(pair) == ["reflectivity", "phase", "coherence"]
    np.testing.assert_array_equal(pair.to_dataarray(), denoise(np.stack([first, second])))


def test_each_grid_of_a_dataset_is_filtered():
    fine, coarse = reflectance(0), reflectance(1)[::2, ::2]
    result = denoise(xr.Dataset({"b4": (("y", "x"), fine), "b11": (("y20", "x20"), coarse)}), "lee", sigma=60)
    np.testing.assert_array_equal(result.b11, denoise(coarse, "lee", sigma=60))
    np.testing.assert_array_equal(result.b4, denoise(fine, "lee", sigma=60))


@pytest.mark.parametrize(
    "name", ["drone_rgba.tif", "landsat7_6band.tif", "otb_panchro.tif", "pleiades_forest.tif", "utm_4band_float64.tif"]
)
def test_real_optical_crops_are_optical(name):
    scene = np.atleast_3d(read_tiff(real(f"optical/{name}")).T).T[:3]
    for top, left in (0, 0), (128, 128), (150, 40):
        crop = scene[:, top : top + 128, left : left + 128].astype(float)
        if crop.any():
            assert "optical" in quantities(crop[0]) == quantities(crop, "auto").split()[0]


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
