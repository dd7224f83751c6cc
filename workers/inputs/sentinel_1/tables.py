"""Sentinel-1's look-up tables for calibration and thermal noise. Each process reads them once, from the product."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.inputs.array_bands import seconds_or_values
from stillscene.workers.inputs.references import xml_of
from stillscene.workers.inputs.selection import leave_out
from stillscene.workers.request import Calibration
from stillscene.workers.storage.location import Location

_IN_SAFE = {"sigma0": "sigmaNought", "beta0": "betaNought", "gamma0": "gamma"}
_IN_EOPF = {"sigma0": "sigma_nought", "beta0": "beta_nought", "gamma0": "gamma"}


class LookupTable(NamedTuple):
    """A coarse grid of values: some lines of the image, each with values at its own pixels."""

    lines: np.ndarray
    pixels: Sequence[np.ndarray]
    values: Sequence[np.ndarray]

    def at(self, box: Box) -> np.ndarray:
        """Return the (y, x) bilinear interpolation in a box, the same to the bit in any box.

        Beyond the table, the values at its edge hold.
        """
        places = np.interp(np.arange(box.top, box.bottom), self.lines, np.arange(len(self.lines)))
        columns, result = np.arange(box.left, box.right), np.empty(box.shape, np.float32)
        for above in np.unique(places.astype(int)):
            first, second = (
                np.interp(columns, self.pixels[each], self.values[each]).astype(np.float32)
                for each in (above, min(above + 1, len(self.lines) - 1))
            )
            rows = places.astype(int) == above
            result[rows] = first + (places[rows, None] - above).astype(np.float32) * (second - first)
        return result


class ThermalNoise(NamedTuple):
    """The thermal noise power in squared counts: a range table, times an azimuth table in each block."""

    across: LookupTable
    blocks: Sequence[tuple[Box, np.ndarray, np.ndarray]]  # each block's box, its lines, and the factors at those

    def at(self, box: Box) -> np.ndarray:
        """Return the (y, x) noise power in a box."""
        power = self.across.at(box)
        for block, lines, factors in self.blocks:
            if all((shared := block.clipped(box)).shape):
                power[shared.within(box)] *= np.interp(np.arange(shared.top, shared.bottom), lines, factors)[:, None]
        return power


class SafeTables(Record):
    """The URLs of one image's calibration and noise annotation in a SAFE product."""

    kind: Literal["safe"] = "safe"
    url: str  # of the image
    opened_as: str
    calibration: str | None
    noise: str | None
    is_subtracted: bool | None = None  # whether the product has subtracted the thermal noise; None if it does not say

    @property
    def has_noise(self) -> bool:
        return self.noise is not None

    def files(self) -> list[str]:
        return list(filter(None, (self.calibration, self.noise)))

    def gain(self, calibration: Calibration) -> LookupTable:
        """Return the table of the amplitude, in counts, that a backscatter of 1 gives."""
        if not self.calibration:
            raise leave_out(f"{Location(self.url)} comes without a calibration table", "calibrate")
        return _safe_gain(self.calibration, _IN_SAFE[calibration], self.opened_as)

    def noise_power(self) -> ThermalNoise:
        if not self.noise:
            raise leave_out(f"{Location(self.url)} comes without a noise table", "subtract_noise")
        return _safe_noise(self.noise, self.opened_as)


class EopfTables(Record):
    """The calibration tables of the array at the path ``image`` in an EOPF store. Its noise is not read."""

    kind: Literal["eopf"] = "eopf"
    url: str  # of the store
    opened_as: str
    image: str
    is_subtracted: ClassVar[None] = None
    has_noise: ClassVar[bool] = False

    def files(self) -> list[str]:
        return []

    def gain(self, calibration: Calibration) -> LookupTable:
        return _eopf_gain(self, _IN_EOPF[calibration])

    def noise_power(self) -> ThermalNoise:
        problem = f"the noise of {Location(self.url)} cannot be read"
        raise leave_out(problem, "subtract_noise", ", or give the SAFE product")


Tables: TypeAlias = SafeTables | EopfTables


def _numbers(element: Element, tag: str) -> np.ndarray:
    return np.array(element.findtext(tag, "").split(), float)


def _table(vectors: Iterable[Element], tag: str, url: str) -> LookupTable:
    """Return the table of ``tag`` in an annotation's vectors. Raise ``InputError`` if it is incomplete."""
    rows = [(_numbers(each, "line").sum(), _numbers(each, "pixel"), _numbers(each, tag)) for each in vectors]
    if not rows or not all(0 < len(pixels) == len(values) and np.isfinite(values).all() for _, pixels, values in rows):
        raise InputError(f"{Location(url)} has no whole table of {tag}: fetch it again")
    lines, pixels, values = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    return LookupTable(np.array(lines), pixels, values)


@lru_cache(maxsize=8)
def _safe_gain(url: str, tag: str, _opened_as: str) -> LookupTable:
    table = _table(xml_of(Location(url)).iter("calibrationVector"), tag, url)
    if min(map(np.min, table.values)) <= 0:
        raise InputError(f"{Location(url)} has a {tag} of zero or less: fetch it again")
    return table


@lru_cache(maxsize=8)
def _safe_noise(url: str, _opened_as: str) -> ThermalNoise:
    root = xml_of(Location(url))
    if older := list(root.iter("noiseVector")):  # before March 2018 there was no azimuth table
        return ThermalNoise(_table(older, "noiseLut", url), [])
    blocks = []
    for each in root.iter("noiseAzimuthVector"):
        top, left = (int(each.findtext(f"first{axis}") or 0) for axis in ("AzimuthLine", "RangeSample"))
        bottom, right = (int(each.findtext(f"last{axis}") or 1 << 30) + 1 for axis in ("AzimuthLine", "RangeSample"))
        blocks.append((Box(top, left, bottom, right), _numbers(each, "line"), _numbers(each, "noiseAzimuthLut")))
    return ThermalNoise(_table(root.iter("noiseRangeVector"), "noiseRangeLut", url), blocks)


@lru_cache(maxsize=8)
def _eopf_gain(tables: EopfTables, name: str) -> LookupTable:
    from stillscene.workers.inputs.datasets import arrays_in

    arrays = arrays_in(tables.url, "Zarr", tables.opened_as)
    if (path := f"{tables.image.partition('/')[0]}/quality/calibration/{name}") not in arrays:
        raise leave_out(f"{Location(tables.url)} lacks {path}", "calibrate")
    lines, pixels = pixel_positions(arrays[path], arrays[tables.image])
    return LookupTable(lines, [pixels] * len(lines), list(arrays[path].values))


def pixel_positions(coarse: Any, image: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of an EOPF ``image`` at which the samples of a ``coarse`` DataArray lie."""

    def along(axis: int, counted: str) -> np.ndarray:
        if counted in coarse.coords and coarse[counted].ndim == 1:
            first = image[counted].values.flat[0] if counted in image.coords else 0  # a burst starts inside its swath
            return coarse[counted].values.astype(float) - first
        own, others = (seconds_or_values(each[each.dims[axis]]) for each in (image, coarse))
        return (others - own[0]) / (own[-1] - own[0]) * (len(own) - 1)

    return along(0, "line"), along(1, "pixel")
