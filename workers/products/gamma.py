"""GAMMA's images: headerless big-endian rows, beside a parameter file that adds .par to their name."""

import re

from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.raw import RawSource
from stillscene.workers.inputs.references import driver_of
from stillscene.workers.products.choosing import ListedBand, wanted_bands
from stillscene.workers.storage.location import Location

_TYPES = {"FLOAT": (">f4", False), "FCOMPLEX": (">f4", True), "SCOMPLEX": (">i2", True)}


def read(file: Location, head: bytes, opener: Opener) -> list[Part] | None:
    """Open an image, given either it or its parameter file. Return None for any other file."""
    if file.suffix == ".par":
        file, parameters = file.with_name(file.name[:-4]), file
    elif driver_of(file, head) or not opener.has(parameters := file.with_name(f"{file.name}.par")):
        return None
    values = dict(re.findall(r"(?m)^(\w+):[ \t]*(\S+)", opener.text(parameters)))
    sides = [values.get(key, "") for key in ("azimuth_lines", "range_samples")]
    if not all(map(str.isdecimal, sides)) or values.get("image_format") not in _TYPES:
        raise InputError(
            f"{parameters} describes no GAMMA image of FLOAT, FCOMPLEX or SCOMPLEX in the radar's geometry: convert "
            "the image with data2geotiff"
        )
    (band,) = wanted_bands([ListedBand(file.name, file)], parameters, opener)
    dtype, is_complex = _TYPES[values["image_format"]]
    source = RawSource(url=band.file.url, height=int(sides[0]), width=int(sides[1]), dtype=dtype, is_complex=is_complex)
    part = Part(file, source, source.describe()).described(stored_as="GAMMA")
    return [part.declared(missing=(0,), quantity="intensity" if file.suffix in (".mli", ".rmli") else None)]
