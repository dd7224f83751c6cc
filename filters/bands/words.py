"""Reading a band's quantity, polarisation, date and wavelength from its names, units and tags."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime

from stillscene.filters.bands.band import Band
from stillscene.filters.bands.evidence import Clue
from stillscene.filters.core.meaning import ANCILLARY, BACKSCATTER, Quantity

_ANGLES = r"[a-z]*angles?|incidence|inc( map)?|[pl]?lia|zen(ith)?|azi(muth)?|[sv][az]a"
_OPTICAL_BANDS = r"red|green|blue|nir\d*|swir\d*|pan(chromatic)?|coastal"
_NAMES: tuple[tuple[Quantity, str], ...] = (
    ("flags", r"(b|pixel|radsat|state)?qa(pixel|\d*)|qc|qf\d*|dqf|scl|[a-z]*masks?|msk|udm2?|[a-z]*flags?|cld"),
    ("flags", r"quality|qual|state( \d+k?m)?$"),
    ("flags", r"class(es|ification)?|land ?cover|lulc|labels?|layover|shadow|ls map|conn ?comp|clouds?$|valid(ity)?$"),
    ("angle", rf"{_ANGLES}|aspect|slope|lv (theta|phi)"),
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
    ("optical", rf"{_OPTICAL_BANDS}|radiance|reflectance|rrs|temperature|s[rt] b\d+"),
)
"""The words for each quantity. A pattern matches whole words of a name that has been through ``split``.

The first row that matches wins, so "sun elevation angle" is an angle and "Sigma0_VV_db" is in decibels.
"""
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
_QUALIFIED = (
    r"(corrected|adjusted|applied|normali[sz]ed|flattened|free|removed|masked|filtered|screened)( \w+)?$|no \w+$"
)
"""Endings after which a name says what was done to a band, as in "VV_slope_corrected" or "red_no_cloud"."""
_SINCLAIR = {"s11": "HH", "s12": "HV", "s21": "VH", "s22": "VV"}
_LONGEST_NAME = 5
"""The most words in a name. Anything longer is prose, in which a word may mean anything."""


def split(text: str) -> str:
    """Return the words of a name in lower case, joined by spaces: ``localIncidenceAngle`` has three."""
    spaced = re.sub(r"(?<=[a-z])(?<!(?<![a-z])d)(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _search(pattern: str, text: str | None) -> re.Match[str] | None:
    """Return the first match of ``pattern`` with whole words of ``text``, or None."""
    return re.search(rf"(?<!\w)(?:{pattern})(?!\w)", split(text)) if text else None


def _matches(table: tuple[tuple[Quantity, str], ...], text: str | None) -> Iterator[tuple[Quantity, str]]:
    """Yield the quantity and the matching words for each row of ``table`` that ``text`` matches."""
    return ((quantity, found[0]) for quantity, pattern in table if (found := _search(pattern, text)))


def _tag(band: Band, *keys: str) -> str | None:
    """Return the value of the band's first tag that is named one of ``keys``, in any case, or None."""
    return next((value for key, value in band.tags.items() if key.lower() in keys), None)


def clues(band: Band, is_alone_in_file: bool) -> list[Clue]:
    """Return the clues in a band's metadata, the strongest first: declarations, then names, then the file's name.

    The name of an ancillary band goes before the units, which many files state once for all their bands. So does that
    of a phase, in degrees, or of a matrix's element, whose units SNAP gives as real or imaginary.
    """
    variable = band.variable and band.variable.rpartition("/")[2]
    names = [*_name_clues(variable), *_name_clues(band.name)]
    names += [clue._replace(is_firm=False) for clue in _name_clues(_tag(band, "long_name", "standard_name"))]
    of_file = [
        Clue(quantity, "name", f"the file's name says '{word}'", bool(re.fullmatch(_PRODUCT_FLAGS, word)))
        for quantity, word in _file_words(band.file or "", band.is_complex)
        if is_alone_in_file or quantity in BACKSCATTER
    ]
    before_units = [clue for clue in names if clue.quantity in (*ANCILLARY, "matrix", "phase") and clue.is_firm]
    of_product = [Clue(band.quantity, "product", "the product says so")] if band.quantity else []
    return list(dict.fromkeys([*of_product, *before_units, *_declared_clues(band), *names, *of_file]))


def _declared_clues(band: Band) -> Iterator[Clue]:
    """Yield the clues in the band's flag attributes, units, NITF subcategory and colour."""
    if _tag(band, "flag_values", "flag_masks", "flag_meanings") and band.scale == 1:
        yield Clue("flags", "tag", "it declares flag values")
    if unit := next(_matches(_UNITS, band.units), None):
        yield Clue(unit[0], "units", f"its units are '{band.units}'")
    if part := _SUBCATEGORIES.get((_tag(band, "nitf_isubcat") or "").strip()):
        yield Clue(part, "tag", "its NITF subcategory says so")
    if band.colour in ("red", "green", "blue"):  # GDAL colours any three bands of bytes, and radar composites too
        yield Clue("optical", "tag", f"its colour is {band.colour}", is_firm=False)


def _name_clues(text: str | None) -> Iterator[Clue]:
    """Yield the clues in a name.

    None is firm in a long name. Nor is a word for an ancillary band in a name that also has a word for an image.
    """
    text = text or ""
    if re.search(r"(?i)(?<![a-z])[hv]{2} ?([/:-]|minus|over) ?[hv]{2}(?![a-z])", text.replace("_", " ")):
        yield Clue("other", "name", "its name says that it compares two polarisations")
    found = _subject_matches(text)
    is_short = len(split(text).split()) <= _LONGEST_NAME + (2 if date_in(text) else 0)
    has_image = any(quantity in (*BACKSCATTER, "optical") for quantity, _ in found)
    for quantity, word in found:
        is_contradicted = has_image and quantity in ANCILLARY - {"other"}
        yield Clue(quantity, "name", f"its name says '{word}'", is_short and not is_contradicted)


def _subject_matches(text: str) -> list[tuple[Quantity, str]]:
    """Return the quantities that a name has words for, each with its words.

    A word for an ancillary band is left out if it only qualifies the name, as "slope" does in "VV_slope_corrected".
    """
    return [
        (quantity, word)
        for quantity, word in _matches(_NAMES, text)
        if quantity not in ANCILLARY
        or (split(text).endswith(word) and not _search(r"no \w+$", text))
        or not (_search(_QUALIFIED, text) or (quantity == "elevation" and _search(r"b\d+a?$", text)))
    ]


def _file_words(name: str, is_complex: bool) -> list[tuple[Quantity, str]]:
    """Return the quantities that a file's name has words for, each with its words.

    The extension counts only in radar processors' own formats, such as ``.int`` and ``.mli``.
    """
    stem = re.sub(r"(?i)\.(tiff?|jp2|img|bin|dat|vrt|nc4?|h(e|df)?5|npy|zarr|png|ntf)$", "", name)
    if known := _search(_PRODUCT_FLAGS, stem):
        return [("flags", known[0])]
    return [(quantity, word) for quantity, word in _subject_matches(stem) if is_complex or quantity != "interferogram"]


def radar_word(text: str | None) -> str | None:
    """Return the word by which a file's name or a scene's tags say that it is radar, or None."""
    if found := _search(_RADAR, text):
        return found[0]
    channel = re.search(r"(?<![A-Za-z])(VV|VH|HV|HH(?![:.]?MM))(?![A-Za-z])", text or "")  # not a format of time
    return channel[0] if channel else None


def polarisation_in(text: str | None) -> str | None:
    """Return the polarisation that a name holds, in capitals, or None unless it holds just one."""
    found = {match[1] for word in split(text or "").split() if (match := re.fullmatch(_POLARISATION, word))}
    return found.pop().upper() if len(found) == 1 else None


def polarisation_of(band: Band, is_alone_in_file: bool) -> str | None:
    """Return the polarisation that a band's tags, name, variable or own file give, or None."""
    texts = _tag(band, "polarization", "polarisation", "polarimetric_interp"), band.name, band.variable
    found = map(polarisation_in, (*texts, band.file if is_alone_in_file else None))
    return next(filter(None, found), None) or _sinclair(band)


def _sinclair(band: Band) -> str | None:
    """Return the polarisation of a complex band that PolSARpro named by its place in the scattering matrix."""
    found = (_search("|".join(_SINCLAIR), text) for text in (band.name, band.variable, band.file) if band.is_complex)
    return next((_SINCLAIR[match[0]] for match in found if match), None)


def date_in(text: str | None) -> str | None:
    """Return the first date in a name, in ISO 8601 form, or None.

    It may be written as 20240131, 2024-01-31, 2024_01_31, 31Jan2024 or A2024031.
    """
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
    """Return the date that a band declares, or else one in its name, variable or file, or None."""
    return band.date or next(filter(None, map(date_in, (band.name, band.variable, band.file))), None)


def time_of_day(band: Band) -> str:
    """Return the time that follows a date in the band's names, as in ``T06:30:00``, or an empty string."""
    found = re.search(r"\d{8}T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)(?!\d)", f"{band.name} {band.variable} {band.file}")
    return "T" + ":".join(found.groups()) if found else ""


def wavelength_in(text: str | None) -> float | None:
    """Return in nanometres a wavelength written with its unit, such as ``865 nm`` or ``0.865 Micrometers``, or None."""
    found = re.search(rf"(\d+\.?\d*) ?({'|'.join(_NANOMETRES)})(?![a-z])", (text or "").lower())
    return round(float(found[1]) * _NANOMETRES[found[2]], 4) if found else None


def wavelength_of(band: Band) -> float | None:
    """Return in nanometres the wavelength that a band's tags or name give, or None."""
    declared = f"{_tag(band, 'wavelength')} {_tag(band, 'wavelength_units')}"
    return wavelength_in(declared) or wavelength_in(band.name)


def without_part(name: str) -> str:
    """Return a name without its word for I or Q: ``i_VV`` and ``VV (imag)`` both give ``VV``."""
    parts = "|".join(pattern for quantity, pattern in _NAMES if quantity in ("real", "imaginary"))
    return re.sub(rf"(?i)[\W_]*(?<![^\W_])(?:{parts})(?![^\W_])\)?", "", name).strip("_-. ")


def is_matrix_element(band: Band) -> bool:
    """Tell whether a band is named like C11 or T23. Alone that proves nothing: weather satellites have a C11 too."""
    return any(_search(r"[ct][1-4][1-4]|([hv]{2})\1", text) for text in (band.name, band.variable, band.file))
