"""What the words in names, units and tags say about a band."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

from stillscene.filters.bands.band import Band
from stillscene.filters.core.meaning import ANCILLARY, BACKSCATTER, Quantity

# Patterns match whole words of a name that has been split and put in lower case. The first row that matches wins, so
# "sun elevation angle" is an angle and "Sigma0_VV_db" is in decibels.
_NAMES: tuple[tuple[Quantity, str], ...] = (
    (
        "flags",
        r"(b|pixel|radsat|state)?qa(pixel|\d*)|qc|qf\d*|dqf|scl|[a-z]*masks?|msk|udm2?|[a-z]*flags?|cld",
    ),
    ("flags", r"quality|qual|state( \d+k?m)?$"),
    ("flags", r"class(es|ification)?|land ?cover|lulc|labels?|layover|shadow|ls map|conn ?comp|clouds?$|valid(ity)?$"),
    (
        "angle",
        r"[a-z]*angles?|incidence|inc( map)?|[pl]?lia|zen(ith)?|azi(muth)?|[sv][az]a|aspect|slope|lv (theta|phi)",
    ),
    ("angle", r"(sun|solar|sensor|view) elevation"),
    ("elevation", r"elev(ation)?|(dem|dsm|dtm)\d*|height|hgt|altitude|srtm|bathymetry"),
    ("other", r"coh(erence)?|unw(rapped)?|lat(itude)?|lon(gitude)?|enl|(number of|n) looks|(cld|snw)prb|probability"),
    ("other", r"aot|wvp|cdist|uncertainty|scattering area|ratio|(obs|observation) count"),
    ("phase", r"phase|phs|pha|wrapped"),
    ("matrix", r"[ct](1[234]|2[34]|34) (real|imag|re|im)|hhhv|hhvh|hhvv|hvvh|hvvv|vhvv|vvvh|rhrv"),
    ("interferogram", r"ifg|ifgram|igram|interferogram|int$"),
    ("real", r"i|re|real|in ?phase"),
    ("imaginary", r"q|im|imag(inary)?|quadrature"),
    ("db", r"db|decibels?|(sigma|gamma|beta)0db|[hv]{2}db"),
    ("amplitude", r"amp(litude)?s?|magnitude"),
    ("intensity", r"intensity|power|pwr|linear|mli|hhhh|hvhv|vhvh|vvvv|rhrh|rvrv"),
    ("backscatter", r"(sigma|gamma|beta) ?(0|nought|naught)([hv]{2})?|backscatter|nrcs|reflectivity"),
    (
        "optical",
        r"red|green|blue|nir\d*|swir\d*|pan(chromatic)?|coastal|radiance|reflectance|rrs|temperature|s[rt] b\d+",
    ),
)
_UNITS: tuple[tuple[Quantity, str], ...] = (
    ("db", r"db|decibels?"),
    ("amplitude", r"amplitudes?"),
    ("intensity", r"intensity|power|linear"),
    ("real", r"^real$"),
    ("imaginary", r"^imaginary$"),
    ("phase", r"^(rad|radians?|phase)$"),
    ("angle", r"^(deg|degrees?)$"),
    ("elevation", r"^(m|met(er|re)s?)$"),
    ("other", r"since"),
    ("optical", r"sr|reflectance|^k$|kelvin"),
)
_SUBCATEGORIES: dict[str, Quantity] = {"I": "real", "Q": "imaginary", "M": "amplitude", "P": "phase"}  # of NITF
_PRODUCT_FLAGS = r"qa (pixel|radsat|aerosol)|pixel qa|bqa|qa60"  # in a file's name, these can mean nothing else
_RADAR = (
    r"sentinel ?1[a-d]?|s1[a-d]|sar|radarsat\d?|terra ?sar|iceye|capella|palsar\d?|nisar|sicd|backscatter|"
    r"(sigma|gamma|beta) ?(0|nought|naught)"
)
_POLARISATION = r"(?:(?:sigma|gamma|beta)0)?(hh|hv|vh|vv|rh(?=rh)|rv(?=rv))(?:\1|db)?"
_NANOMETRES = {"nm": 1, "nanometers": 1, "nanometres": 1, "um": 1e3, "µm": 1e3, "micrometers": 1e3, "microns": 1e3}
# These make the words before them say what was done to a band, as in "VV_slope_corrected" or "red_no_cloud".
_QUALIFIED = (
    r"(corrected|adjusted|applied|normali[sz]ed|flattened|free|removed|masked|filtered|screened)( \w+)?$|no \w+$"
)
_SINCLAIR = {"s11": "HH", "s12": "HV", "s21": "VH", "s22": "VV"}
_LONGEST_NAME = 5  # in words; anything longer is prose, in which a word may mean anything


class Clue(NamedTuple):
    quantity: Quantity
    reason: str
    is_firm: bool = True  # a word in a file's name or in prose is not: the pixels must bear it out


def split(text: str) -> str:
    """Gives the words of a name in lower case, so that ``localIncidenceAngle`` and ``Sigma0_VV_dB`` can be read."""
    spaced = re.sub(r"(?<=[a-z])(?<!(?<![a-z])d)(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _search(pattern: str, text: str | None) -> re.Match[str] | None:
    return re.search(rf"(?<!\w)(?:{pattern})(?!\w)", split(text)) if text else None


def _matches(table: tuple[tuple[Quantity, str], ...], text: str | None) -> Iterator[tuple[Quantity, str]]:
    return ((quantity, found[0]) for quantity, pattern in table if (found := _search(pattern, text)))


def _tag(band: Band, *keys: str) -> str | None:
    return next((value for key, value in band.tags.items() if key.lower() in keys), None)


def clues(band: Band, is_alone_in_file: bool) -> list[Clue]:
    """Gives what the band's metadata says it is, the strongest first: declarations, then names, then the file's name.

    A name that says the band is no image goes before the units, which many files state once for all their bands. So
    does that of a phase, in degrees, or of a matrix's element, whose units SNAP gives as real or imaginary.
    """
    declared = [Clue(quantity, f"its units are '{band.units}'") for quantity, _ in _matches(_UNITS, band.units)][:1]
    if _tag(band, "flag_values", "flag_masks", "flag_meanings") and band.scale == 1:
        declared.insert(0, Clue("flags", "it declares flag values"))
    if part := _SUBCATEGORIES.get((_tag(band, "nitf_isubcat") or "").strip()):
        declared.append(Clue(part, "its NITF subcategory says so"))
    if band.colour in ("red", "green", "blue"):  # GDAL colours any three bands of bytes, and radar composites too
        declared.append(Clue("optical", f"its colour is {band.colour}", is_firm=False))

    variable = band.variable and band.variable.rpartition("/")[2]
    names = [*_name_clues(variable), *_name_clues(band.name)]
    names += [clue._replace(is_firm=False) for clue in _name_clues(_tag(band, "long_name", "standard_name"))]
    of_file = [
        Clue(quantity, f"the file's name says '{word}'", bool(re.fullmatch(_PRODUCT_FLAGS, word)))
        for quantity, word in _file_words(band.file or "", band.is_complex)
        if is_alone_in_file or quantity in BACKSCATTER
    ]
    no_image = [clue for clue in names if clue.quantity in (*ANCILLARY, "matrix", "phase") and clue.is_firm]
    of_product = [Clue(band.quantity, "the product says so")] if band.quantity else []
    return list(dict.fromkeys([*of_product, *no_image, *declared, *names, *of_file]))


def _name_clues(text: str | None) -> list[Clue]:
    """A word for no image is in doubt in a long name, and in one that speaks of an image too."""
    found = _subject_matches(text or "")
    is_short = len(split(text or "").split()) <= _LONGEST_NAME + 2 * (date_in(text) is not None)
    has_image = any(quantity in (*BACKSCATTER, "optical") for quantity, _ in found)
    clues = [
        Clue(quantity, f"its name says '{word}'", is_short and not (has_image and quantity in ANCILLARY - {"other"}))
        for quantity, word in found
    ]
    is_ratio = re.search(r"(?i)(?<![a-z])[hv]{2} ?([/:-]|minus|over) ?[hv]{2}(?![a-z])", (text or "").replace("_", " "))
    return [Clue("other", "its name says that it compares two polarisations")] * bool(is_ratio) + clues


def _subject_matches(text: str) -> list[tuple[Quantity, str]]:
    """Leaves out the words for no image that are not what the name is about."""
    return [
        (quantity, word)
        for quantity, word in _matches(_NAMES, text)
        if quantity not in ANCILLARY
        or (split(text).endswith(word) and not _search(r"no \w+$", text))
        or not (_search(_QUALIFIED, text) or (quantity == "elevation" and _search(r"b\d+a?$", text)))
    ]


def _file_words(name: str, is_complex: bool) -> list[tuple[Quantity, str]]:
    """An extension says what a file holds only in radar processors' own formats, such as ``.int`` and ``.mli``."""
    stem = re.sub(r"(?i)\.(tiff?|jp2|img|bin|dat|vrt|nc4?|h(e|df)?5|npy|zarr|png|ntf)$", "", name)
    if known := _search(_PRODUCT_FLAGS, stem):
        return [("flags", known[0])]
    return [(quantity, word) for quantity, word in _subject_matches(stem) if is_complex or quantity != "interferogram"]


def radar_word(text: str | None) -> str | None:
    """Gives the word by which a file's name or a scene's tags say that it is radar."""
    if found := _search(_RADAR, text):
        return found[0]
    channel = re.search(r"(?<![A-Za-z])(VV|VH|HV|HH(?![:.]?MM))(?![A-Za-z])", text or "")  # not a format of time
    return channel[0] if channel else None


def polarisation_in(text: str | None) -> str | None:
    """Gives the polarisation that a name holds, if it holds just one."""
    found = {match[1] for word in split(text or "").split() if (match := re.fullmatch(_POLARISATION, word))}
    return found.pop().upper() if len(found) == 1 else None


def polarisation_of(band: Band, is_alone_in_file: bool) -> str | None:
    texts = _tag(band, "polarization", "polarisation", "polarimetric_interp"), band.name, band.variable
    return next(
        filter(None, map(polarisation_in, (*texts, band.file if is_alone_in_file else None))), None
    ) or _sinclair(band)


def _sinclair(band: Band) -> str | None:
    """PolSARpro names complex channels by their place in the scattering matrix."""
    found = (_search("|".join(_SINCLAIR), text) for text in (band.name, band.variable, band.file) if band.is_complex)
    return next((_SINCLAIR[match[0]] for match in found if match), None)


def date_in(text: str | None) -> str | None:
    """Gives the first date in a name, written as 20240131, 2024-01-31, 2024_01_31, 31Jan2024 or A2024031."""
    for found in re.finditer(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:\d{6})?(?!\d)", text or ""):
        with suppress(ValueError):
            return date(int(found[1]), int(found[3]), int(found[4])).isoformat()
    for word in re.findall(r"(?<!\d)\d\d[A-Za-z]{3}(?:19|20)\d\d(?!\d)", text or ""):
        with suppress(ValueError):
            return datetime.strptime(word, "%d%b%Y").date().isoformat()
    for word in re.findall(r"(?<=A)20\d{5}(?!\d)|(?<!\d)20\d{5}(?=T\d{6})", text or ""):
        with suppress(ValueError):
            return datetime.strptime(word, "%Y%j").date().isoformat()
    return None


def date_of(band: Band) -> str | None:
    return band.date or next(filter(None, map(date_in, (band.name, band.variable, band.file))), None)


def time_of_day(band: Band) -> str:
    """Gives the time that follows a date in the band's names, as in ``T06:30:00``, or nothing."""
    found = re.search(r"\d{8}T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)(?!\d)", f"{band.name} {band.variable} {band.file}")
    return "T" + ":".join(found.groups()) if found else ""


def wavelength_in(text: str | None) -> float | None:
    """Gives in nanometres a wavelength written with its unit, such as ``865 nm`` or ``0.865 Micrometers``."""
    found = re.search(rf"(\d+\.?\d*) ?({'|'.join(_NANOMETRES)})(?![a-z])", (text or "").lower())
    return round(float(found[1]) * _NANOMETRES[found[2]], 4) if found else None


def wavelength_of(band: Band) -> float | None:
    declared = f"{_tag(band, 'wavelength')} {_tag(band, 'wavelength_units')}"
    return wavelength_in(declared) or wavelength_in(band.name)


def without_part(name: str) -> str:
    """Gives what the names of an I and a Q band have in common: ``i_VV`` and ``VV (imag)`` both give ``VV``."""
    parts = "|".join(pattern for quantity, pattern in _NAMES if quantity in ("real", "imaginary"))
    return re.sub(rf"(?i)[\W_]*(?<![^\W_])(?:{parts})(?![^\W_])\)?", "", name).strip("_-. ")


def is_matrix_element(band: Band) -> bool:
    """Whether a band is called like C11 or T23. By itself that proves nothing: weather satellites have a C11 too."""
    return any(_search(r"[ct][1-4][1-4]|([hv]{2})\1", text) for text in (band.name, band.variable, band.file))
