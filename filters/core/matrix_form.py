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
    row: int
    column: int
    is_imaginary: bool = False


@cache
def elements_of(size: int) -> list[Element]:
    pairs = ((row, column) for row in range(size) for column in range(row, size))
    return [Element(row, column, part) for row, column in pairs for part in (False, True)[: 1 + (row != column)]]


def diagonal_of(size: int) -> list[int]:
    return [place for place, each in enumerate(elements_of(size)) if each.row == each.column]


class MatrixForm(NamedTuple):
    size: int
    names: list[str]  # of the elements
    bands: list[int]  # that hold the elements; empty for channels
    vector: list[list[tuple[int, float]]]  # for channels, each entry of the scattering vector as a weighted sum
    is_complex: bool

    def elements(self, pixels: np.ndarray) -> Pixels:
        """Gives the elements of (band, y, x) pixels. A pixel that lacks one lacks all."""
        if self.vector:
            entries = [
                np.sum([pixels[band] * np.float32(weight) for band, weight in each], axis=0) for each in self.vector
            ]
            planes = [_product(entries[row], entries[column], part) for row, column, part in elements_of(self.size)]
        else:
            parts = (self.is_complex and each.is_imaginary for each in elements_of(self.size))
            planes = [
                pixels[band].imag if part else pixels[band].real for band, part in zip(self.bands, parts, strict=True)
            ]
        return np.where(np.isnan(pixels).any(axis=0), np.float32(np.nan), planes)

    @property
    def places(self) -> list[int]:
        """Where each element goes in a result. Real bands keep their order."""
        return list(range(self.size**2)) if self.is_complex else self.bands

    def as_result(self, elements: Pixels) -> Pixels:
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
    if is_imaginary:
        return first.imag * second.real - first.real * second.imag
    return first.real * second.real + first.imag * second.imag


def usual_names(size: int, letter: str = "C") -> list[str]:
    return [f"{letter}{each.row + 1}{each.column + 1}{_suffix(each)}" for each in elements_of(size)]


def _suffix(element: Element) -> str:
    return "" if element.row == element.column else "_imag" if element.is_imaginary else "_real"


def element_name(text: str | None) -> str | None:
    """Gives the name of the element that a band's name holds, such as ``C12_real`` or ``HHHV``."""
    if not (found := re.search(_ELEMENT, spelt := (text or "").upper())):
        return None
    part = re.search(r"(?<![A-Z])(?:(RE|REAL|I)|IM|IMAG|IMAGINARY|Q)(?![A-Z])", spelt)
    return found[0] + ("" if not part else "_real" if part[1] else "_imag")


def matrix_form(layout: Sequence[str]) -> MatrixForm:
    """``layout`` names each band as an element or as a channel. A channel with no polarisation is ``k1``, ``k2``, …"""
    if all(re.fullmatch(rf"{_CHANNEL}|K\d", name.upper()) for name in layout):
        return _of_channels([name.upper() for name in layout])
    names = [element_name(name) or name for name in layout]
    channels = sorted({name[:2] for name in names if re.fullmatch(rf"({_CHANNEL})\1", name)})
    if len(channels) == 2 and not any(name.startswith("".join(channels)) for name in names):
        channels.reverse()
    size = len(channels) or sum(bool(re.fullmatch(r"[CT](\d)\1", name)) for name in names)
    wanted = (
        [channels[each.row] + channels[each.column] + _suffix(each) for each in elements_of(size)]
        if channels
        else usual_names(size, names[0][0])
    )
    for is_complex in False, True:
        held = [name.partition("_")[0] if is_complex else name for name in wanted]
        if 2 <= size <= 4 and sorted({*held}) == sorted(names):
            return MatrixForm(size, wanted, [names.index(name) for name in held], [], is_complex)
    example = ", ".join(usual_names(max(round(math.sqrt(len(names))), 2))[:9])
    raise InputError(f"the bands {', '.join(layout)} make no whole matrix: give its elements, as in {example}")


def _of_channels(names: list[str]) -> MatrixForm:
    """Three or four polarisations give C3 of (HH, √2·HV, VV). Two give C2, with the co-polarised one first."""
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
    return math.isqrt(len(elements))


def trace(elements: Pixels) -> Pixels:
    """Gives one plane, as (1, y, x)."""
    first, *others = diagonal_of(size_of(elements))
    return sum((elements[place] for place in others), elements[first])[None]
