"""PolSARpro's folders: a file for each element of a covariance, coherency or scattering matrix."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement

from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.raw import RawSource
from stillscene.workers.inputs.references import driver_of
from stillscene.workers.products.choosing import Listed, chosen
from stillscene.workers.storage.location import Location

_ELEMENT = r"([CT][1-4][1-4](?:_real|_imag)?|s[12][12])\.(bin|img)"
_CHANNELS = {"s11": "HH", "s12": "HV", "s21": "VH", "s22": "VV"}


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    if not re.match(rb"\s*Nrow\s+\d+", head):
        return None
    candidates = (f"{name}.bin" for name in (*_elements("C", 4), *_elements("T", 4), *_CHANNELS))
    if not (names := [name for name in candidates if opener.has(index.with_name(name))]):
        raise InputError(f"{index} has no matrix beside it, such as C11.bin: fetch the whole folder")
    return read_folder(index.parent, names, opener)


def read_folder(folder: Location, names: Sequence[str], opener: Opener) -> list[Part] | None:
    """Gives nothing unless ``names``, the folder's files, hold a matrix and no other product's index."""
    found = [match for name in names if (match := re.fullmatch(rf"(?:(.*)/)?{_ELEMENT}", name))]
    if not found or any(name.endswith(".dim") for name in names):
        return None
    bands = []
    for inner, letter in dict.fromkeys((match[1], match[2][0]) for match in found):
        own = [match for match in found if (match[1], match[2][0]) == (inner, letter)]
        size = max(int(digit) for match in own for digit in match[2][1:3])
        elements = sorted(match[2] for match in own) if letter == "s" else _elements(letter, size)
        place, grid = folder / inner if inner else folder, inner or f"{letter.upper()}{size}"
        bands += [Listed(_CHANNELS.get(name, name), place / f"{name}.{own[0][3]}", grid) for name in elements]
    parts = [_opened(band.file, opener).declared(name=band.name) for band in chosen(bands, folder, opener)]
    return [part.described(stored_as="PolSARpro") for part in parts]


def _elements(letter: str, size: int) -> list[str]:
    pairs = combinations_with_replacement(range(1, size + 1), 2)
    return [
        f"{letter}{row}{column}{part}" for row, column in pairs for part in ([""], ["_real", "_imag"])[row != column]
    ]


def _opened(file: Location, opener: Opener) -> Part:
    if driver_of(file):
        return opener.raster(file)
    config = opener.text(file.with_name("config.txt"))
    if not (size := re.search(r"Nrow\s+(\d+)\W+Ncol\s+(\d+)", config)):
        raise InputError(f"{file.with_name('config.txt')} gives no Nrow and Ncol: fetch it again")
    source = RawSource(
        url=file.url, height=int(size[1]), width=int(size[2]), dtype="<f4", is_complex=file.name[0] == "s"
    )
    return Part(file, source, source.describe())
