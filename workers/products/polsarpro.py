"""PolSARpro's folders: a file for each element of a covariance, coherency or scattering matrix."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement

from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.raw import RawSource
from stillscene.workers.inputs.references import driver_of
from stillscene.workers.products.choosing import ListedBand, wanted_bands
from stillscene.workers.storage.location import Location

_ELEMENT = r"([CT][1-4][1-4](?:_real|_imag)?|s[12][12])\.(bin|img)"
_CHANNELS = {"s11": "HH", "s12": "HV", "s21": "VH", "s22": "VV"}


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    """Open the matrix beside a config.txt. Return None if ``head``, its first bytes, shows another format."""
    if not re.match(rb"\s*Nrow\s+\d+", head):
        return None
    candidates = (f"{name}.bin" for name in (*_elements("C", 4), *_elements("T", 4), *_CHANNELS))
    if not (names := [name for name in candidates if opener.has(index.with_name(name))]):
        raise InputError(f"{index} has no matrix beside it, such as C11.bin: fetch the whole folder")
    return read_folder(index.parent, names, opener)


def read_folder(folder: Location, names: Sequence[str], opener: Opener) -> list[Part] | None:
    """Open the matrix in a folder whose files are ``names``. Return None if it has none, or has SNAP's index too."""
    bands = _bands(folder, names)
    if not bands or any(name.endswith(".dim") for name in names):
        return None
    parts = [_open_element(band.file, opener).declared(name=band.name) for band in wanted_bands(bands, folder, opener)]
    return [part.described(stored_as="PolSARpro") for part in parts]


def _bands(folder: Location, names: Sequence[str]) -> list[ListedBand]:
    """Return the elements of each matrix among ``names``. Those of a C or T matrix are listed even if absent."""
    matrices: dict[tuple[str | None, str], list[re.Match[str]]] = {}
    for name in names:
        if found := re.fullmatch(rf"(?:(.*)/)?{_ELEMENT}", name):
            matrices.setdefault((found[1], found[2][0]), []).append(found)
    bands = []
    for (subfolder, letter), own in matrices.items():
        size = max(int(digit) for found in own for digit in found[2][1:3])
        elements = sorted(found[2] for found in own) if letter == "s" else _elements(letter, size)
        place, grid = (folder / subfolder, subfolder) if subfolder else (folder, f"{letter.upper()}{size}")
        bands += [ListedBand(_CHANNELS.get(name, name), place / f"{name}.{own[0][3]}", grid) for name in elements]
    return bands


def _elements(letter: str, size: int) -> list[str]:
    """Return the names of a Hermitian matrix's upper triangle, such as C11, C12_real, C12_imag and C22."""
    names = []
    for row, column in combinations_with_replacement(range(1, size + 1), 2):
        names += [f"{letter}{row}{column}{part}" for part in ([""] if row == column else ["_real", "_imag"])]
    return names


def _open_element(file: Location, opener: Opener) -> Part:
    """Open an element's file through its ENVI header, or else with the size in config.txt."""
    if driver_of(file):
        return opener.raster(file)
    config = opener.text(file.with_name("config.txt"))
    if not (size := re.search(r"Nrow\s+(\d+)\W+Ncol\s+(\d+)", config)):
        raise InputError(f"{file.with_name('config.txt')} gives no Nrow and Ncol: fetch it again")
    is_complex = file.name.startswith("s")  # only a scattering matrix's elements are
    source = RawSource(url=file.url, height=int(size[1]), width=int(size[2]), dtype="<f4", is_complex=is_complex)
    return Part(file, source, source.describe())
