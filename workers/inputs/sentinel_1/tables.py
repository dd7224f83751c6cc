"""Sentinel-1's coarse tables of calibration and noise. Each process reads them once, from the product."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.inputs.references import xml_of
from stillscene.workers.request import Calibration
from stillscene.workers.storage.location import Location

_IN_SAFE = {"sigma0": "sigmaNought", "beta0": "betaNought", "gamma0": "gamma"}
_IN_EOPF = {"sigma0": "sigma_nought", "beta0": "beta_nought", "gamma0": "gamma"}


class Table(NamedTuple):
    """Values along some lines of the image, each line at pixels of its own."""

    lines: np.ndarray
    pixels: Sequence[np.ndarray]
    values: Sequence[np.ndarray]

    def at(self, box: Box) -> np.ndarray:
        """Interpolates linearly both ways, to the same bits in any box. Beyond the table its edge holds."""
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


class Noise(NamedTuple):
    """The thermal noise's power in squared counts: a table across the range, times one along each block's lines."""

    across: Table
    blocks: Sequence[tuple[Box, np.ndarray, np.ndarray]]

    def at(self, box: Box) -> np.ndarray:
        power = self.across.at(box)
        for block, lines, factors in self.blocks:
            if all((shared := block.clipped(box)).shape):
                power[shared.within(box)] *= np.interp(np.arange(shared.top, shared.bottom), lines, factors)[:, None]
        return power


class SafeTables(Record):
    kind: Literal["safe"] = "safe"
    url: str  # of the image
    opened_as: str
    calibration: str | None
    noise: str | None

    def files(self) -> list[str]:
        return list(filter(None, (self.calibration, self.noise)))

    def gain(self, calibration: Calibration) -> Table:
        """Gives the counts of amplitude that a backscatter of one gives."""
        if not self.calibration:
            raise InputError(f"{Location(self.url)} comes without a calibration table: leave --calibrate out")
        return _safe_gain(self.calibration, _IN_SAFE[calibration], self.opened_as)

    def noise_power(self) -> Noise:
        if not self.noise:
            raise InputError(f"{Location(self.url)} comes without a noise table: leave --subtract-noise out")
        return _safe_noise(self.noise, self.opened_as)


class EopfTables(Record):
    kind: Literal["eopf"] = "eopf"
    url: str  # of the store
    opened_as: str
    image: str

    def files(self) -> list[str]:
        return []

    def gain(self, calibration: Calibration) -> Table:
        return _eopf_gain(self, _IN_EOPF[calibration])

    def noise_power(self) -> Noise:
        raise InputError(f"the noise of {Location(self.url)} cannot be read: leave --subtract-noise out")


Tables: TypeAlias = SafeTables | EopfTables


def _numbers(element: Element, tag: str) -> np.ndarray:
    return np.array(element.findtext(tag, "").split(), float)


def _table(vectors: Sequence[Element], tag: str, url: str) -> Table:
    rows = sorted(
        ((_numbers(each, "line").sum(), _numbers(each, "pixel"), _numbers(each, tag)) for each in vectors),
        key=lambda row: row[0],
    )
    if not rows or not all(0 < len(pixels) == len(values) and np.isfinite(values).all() for _, pixels, values in rows):
        raise InputError(f"{Location(url)} has no whole table of {tag}: fetch it again")
    lines, pixels, values = zip(*rows, strict=True)
    return Table(np.array(lines), pixels, values)


@lru_cache(maxsize=8)
def _safe_gain(url: str, tag: str, _opened_as: str) -> Table:
    table = _table(list(xml_of(Location(url)).iter("calibrationVector")), tag, url)
    if min(map(np.min, table.values)) <= 0:
        raise InputError(f"{Location(url)} has a {tag} of zero or less: fetch it again")
    return table


@lru_cache(maxsize=8)
def _safe_noise(url: str, _opened_as: str) -> Noise:
    root = xml_of(Location(url))
    if older := list(root.iter("noiseVector")):  # before March 2018 there was no table along the lines
        return Noise(_table(older, "noiseLut", url), [])
    blocks = []
    for each in root.iter("noiseAzimuthVector"):
        top, left, bottom, right = (
            int(each.findtext(f"{end}{axis}") or usual)
            for end, usual in (("first", 0), ("last", 1 << 30))
            for axis in ("AzimuthLine", "RangeSample")
        )
        blocks.append(
            (Box(top, left, bottom + 1, right + 1), _numbers(each, "line"), _numbers(each, "noiseAzimuthLut"))
        )
    return Noise(_table(list(root.iter("noiseRangeVector")), "noiseRangeLut", url), blocks)


@lru_cache(maxsize=8)
def _eopf_gain(tables: EopfTables, name: str) -> Table:
    from stillscene.workers.inputs.datasets import arrays_in

    arrays = arrays_in(tables.url, "Zarr", tables.opened_as)
    if (path := f"{tables.image.partition('/')[0]}/quality/calibration/{name}") not in arrays:
        raise InputError(f"{Location(tables.url)} lacks {path}: leave --calibrate out")
    lines, pixels = pixel_positions(arrays[path], arrays[tables.image])
    return Table(lines, [pixels] * len(lines), list(arrays[path].values))


def pixel_positions(coarse: Any, image: Any) -> tuple[np.ndarray, np.ndarray]:
    """Gives the rows and columns of an EOPF image at which a coarse DataArray lies."""
    from stillscene.workers.inputs.array_bands import seconds_or_values

    def along(axis: int, counted: str) -> np.ndarray:
        if counted in coarse.coords and coarse[counted].ndim == 1:
            first = image[counted].values.flat[0] if counted in image.coords else 0  # a burst starts inside its swath
            return coarse[counted].values.astype(float) - first
        own, others = (seconds_or_values(each[each.dims[axis]]) for each in (image, coarse))
        return (others - own[0]) / (own[-1] - own[0]) * (len(own) - 1)

    return along(0, "line"), along(1, "pixel")
