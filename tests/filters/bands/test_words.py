"""What names, units and tags say about a band."""

import pytest

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band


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
def test_names_units_and_tags_give_a_quantity(band, quantity):
    assert next((clue.quantity for clue in words.clues(band, True)), None) == quantity


def test_dates_polarisations_and_wavelengths_in_names():
    names = "S1A_20240131T053012_VV", "x_2024-01-31", "i_vh_31Jan2024", "T12345678_HHHH", "HH_over_VV", "nir 0.865 um"
    assert list(map(words.date_in, names)) == ["2024-01-31"] * 3 + [None] * 3
    assert list(map(words.polarisation_in, names)) == ["VV", None, "VH", "HH", None, None]
    assert list(map(words.wavelength_in, names)) == [None] * 5 + [865]
