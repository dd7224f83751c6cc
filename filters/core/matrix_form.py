"""How bands make a Hermitian matrix: as its real elements, as its upper triangle, or as complex channels.

The *elements* are real planes in the order 11, 12 real, 12 imaginary, 13 real, 13 imaginary, 22, and so on.
"""

import math
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels

_CHANNEL = "[HVRL][HV]"
_ELEMENT = rf"(?<![A-Z\d])(?:([CT])([1-4])([1-4])|({_CHANNEL})({_CHANNEL}))(?![A-Z\d])"
_ROOT_HALF = 0.5**0.5


class Element(NamedTuple):
    """One real plane of a Hermitian matrix: the real or imaginary part of an entry of its upper triangle."""

    row: int
    column: int
    is_imaginary: bool = False


@cache
def elements_of(size: int) -> list[Element]:
    """Return the ``size``² elements of a matrix with ``size`` rows, in their order."""
    pairs = ((row, column) for row in range(size) for column in range(row, size))
    return [Element(*pair, part) for pair in pairs for part in ((False,) if pair[0] == pair[1] else (False, True))]


def diagonal_of(size: int) -> list[int]:
    """Return the places of the diagonal among the elements of a matrix with ``size`` rows."""
    return [place for place, each in enumerate(elements_of(size)) if each.row == each.column]


class MatrixForm(NamedTuple):
    """The layout of a Hermitian matrix in a group of bands."""

    size: int
    """The number of rows, from 2 to 4."""
    names: list[str]
    """The name of each element."""
    bands: list[int]
    """The band that holds each element. It is empty if the bands are channels."""
    vector: list[list[tuple[int, float]]]
    """If the bands are channels, each entry of the scattering vector as a sum of (band, weight) terms."""
    is_complex: bool
    """Whether the bands are complex."""

    def elements(self, pixels: np.ndarray) -> Pixels:
        """Return the (element, y, x) planes of (band, y, x) ``pixels``. A pixel that is NaN in one is NaN in all."""
        if self.vector:
            terms = ([pixels[band] * np.float32(weight) for band, weight in entry] for entry in self.vector)
            entries = [np.sum(each, axis=0) for each in terms]
            planes = [_product(entries[row], entries[column], part) for row, column, part in elements_of(self.size)]
        else:
            held = zip(self.bands, elements_of(self.size), strict=True)
            planes = [pixels[band].imag if self.is_complex and part else pixels[band].real for band, (*_, part) in held]
        return np.where(np.isnan(pixels).any(axis=0), np.float32(np.nan), planes)

    @property
    def places(self) -> list[int]:
        """The band of the result that holds each element. Real bands keep their order."""
        return list(range(self.size**2)) if self.is_complex else self.bands

    def as_result(self, elements: Pixels) -> Pixels:
        """Return (element, y, x) planes in the order of the result's bands."""
        return elements[np.argsort(self.places)]

    @property
    def colours(self) -> list[dict[int, float]]:
        """The elements' weights in red, green and blue: Pauli's double bounce, volume and surface scattering."""
        first, second, *others = diagonal = diagonal_of(self.size)
        if not others:
            return [{first: 1}, {second: 1}, {first: 1}]
        if self.names[0].startswith("T"):
            return [{second: 1}, {others[0]: 1}, {first: 1}]
        across = elements_of(self.size).index(Element(0, self.size - 1))
        return [{first: 0.5, across: -1, diagonal[-1]: 0.5}, {second: 1}, {first: 0.5, across: 1, diagonal[-1]: 0.5}]


def _product(first: np.ndarray, second: np.ndarray, is_imaginary: bool) -> Pixels:
    """Return the real or the imaginary part of ``first`` times the conjugate of ``second``."""
    if is_imaginary:
        return first.imag * second.real - first.real * second.imag
    return first.real * second.real + first.imag * second.imag


def usual_names(size: int, letter: str = "C") -> list[str]:
    """Return the elements' names as PolSARpro and SNAP write them: ``C11``, ``C12_real``, ``C12_imag``, …"""
    return [f"{letter}{each.row + 1}{each.column + 1}{_suffix(each)}" for each in elements_of(size)]


def _suffix(element: Element) -> str:
    return "" if element.row == element.column else "_imag" if element.is_imaginary else "_real"


def element_name(text: str | None) -> str | None:
    """Return the matrix element that a band's name holds, such as ``C12_real`` or ``HHHV``, or None."""
    spelt = (text or "").upper()
    if not (found := re.search(_ELEMENT, spelt)):
        return None
    part = re.search(r"(?<![A-Z])(?:(RE|REAL|I)|IM|IMAG|IMAGINARY|Q)(?![A-Z])", spelt)
    return found[0] + ("" if not part else "_real" if part[1] else "_imag")


def matrix_form(layout: Sequence[str]) -> MatrixForm:
    """Return the form of the matrix whose bands are named in ``layout``. Raises ``InputError`` if they make none.

    Each name is an element's or a channel's. A channel with no polarisation is ``k1``, ``k2``, …
    """
    if all(re.fullmatch(rf"{_CHANNEL}|K\d", name.upper()) for name in layout):
        return _of_channels([name.upper() for name in layout])
    names = [element_name(name) or name for name in layout]
    wanted = _whole_matrix(names)
    size = math.isqrt(len(wanted))
    for is_complex in False, True:
        held = [name.partition("_")[0] if is_complex else name for name in wanted]
        if 2 <= size <= 4 and sorted({*held}) == sorted(names):
            return MatrixForm(size, wanted, [names.index(name) for name in held], [], is_complex)
    example = ", ".join(usual_names(max(round(math.sqrt(len(names))), 2))[:9])
    raise InputError(f"the bands {', '.join(layout)} make no whole matrix: give its elements, as in {example}")


def _whole_matrix(names: list[str]) -> list[str]:
    """Return the names of all the elements of the matrix whose diagonal is among ``names``."""
    channels = sorted({name[:2] for name in names if re.fullmatch(rf"({_CHANNEL})\1", name)})
    if not channels:
        return usual_names(sum(bool(re.fullmatch(r"[CT](\d)\1", name)) for name in names), names[0][0])
    if len(channels) == 2 and not any(name.startswith("".join(channels)) for name in names):
        channels.reverse()
    return [channels[each.row] + channels[each.column] + _suffix(each) for each in elements_of(len(channels))]


def _of_channels(names: list[str]) -> MatrixForm:
    """Return the form of the covariance matrix of complex channels.

    HH and VV with a cross-polarised channel give C3 of (HH, √2·HV, VV). Two channels give C2, with the co-polarised one
    first.
    """
    if not 2 <= len({*names}) == len(names) <= 4:
        raise InputError(f"the channels {', '.join(names)} make no matrix: give two to four polarisations of one date")
    crossed = [band for band, name in enumerate(names) if name in ("HV", "VH")]
    if crossed and {"HH", "VV"} <= {*names}:
        weight = 2 * _ROOT_HALF / len(crossed)
        vector = [[(names.index("HH"), 1.0)], [(band, weight) for band in crossed], [(names.index("VV"), 1.0)]]
    else:
        vector = [[(band, 1.0)] for band in sorted(range(len(names)), key=lambda band: (band in crossed, names[band]))]
    return MatrixForm(len(vector), usual_names(len(vector)), [], vector, True)


def size_of(elements: Pixels) -> int:
    """Return the number of rows of the matrix that has these (element, y, x) planes."""
    return math.isqrt(len(elements))


def trace(elements: Pixels) -> Pixels:
    """Return the sum of the diagonal, which is the span or total power, as (1, y, x)."""
    first, *others = diagonal_of(size_of(elements))
    return sum((elements[place] for place in others), elements[first])[None]
