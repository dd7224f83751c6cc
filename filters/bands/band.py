"""A band as its file or array declares it, and its stored values as the pixels that filters take."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from stillscene.filters.bands.zero_fill import COMPLEX_RUN, ZeroFill
from stillscene.filters.core.geometry import working_pixels
from stillscene.filters.core.meaning import Quantity
from stillscene.filters.core.record import Record

Planes: TypeAlias = Sequence[np.ndarray]  # the stored (y, x) values of each band, each in its own type, perhaps masked


class Band(Record):
    name: str | None = None
    dtype: str = "float32"
    colour: str = "undefined"
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()  # the values that mean no data
    valid_range: tuple[float, float] | None = None  # the stored values outside it mean no data too
    zero_fill: ZeroFill | None = None  # which zeros are missing, where not all are
    quantity: Quantity | None = None  # what the layout of its product says that it is
    tags: dict[str, str] = {}
    variable: str | None = None  # the array that it belongs to, in a dataset
    file: str | None = None  # its file's name, with its folder if another file has that name too
    is_polarisation: bool = False  # it lies along an axis of polarisations, labelled or not
    source: int = 0  # which of the scene's files or variables it comes from
    layer: int | None = None  # its place along time, or any other axis that is not the band's
    date: str | None = None  # in ISO form

    @property
    def is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"

    @property
    def is_integer(self) -> bool:
        return np.dtype(self.dtype).kind in "iu"

    @property
    def label(self) -> str | None:
        """What tells the band from the others of its date. A plane of a time series may be named only by that date."""
        return (None if self.layer is not None and self.name == self.date else self.name) or self.variable or self.file

    def with_zero_as_value(self) -> "Band":
        return self.model_copy(update={"missing": tuple(filter(None, self.missing)), "zero_fill": None})

    def as_complex_samples(self) -> "Band":
        """Gives the band with a lone zero as a value, even if zero is its nodata."""
        if 0 not in self.missing and not self.zero_fill:
            return self
        return self.model_copy(
            update={"missing": tuple(filter(None, self.missing)), "zero_fill": ZeroFill(run=COMPLEX_RUN)}
        )


def working_bands(stored: Planes, bands: Sequence[Band]) -> np.ndarray:
    """Gives (band, y, x) float32, or complex64 if any band is complex, with NaN for what is missing."""
    pixels = np.empty(
        (len(stored), *stored[0].shape), np.complex64 if any(map(np.iscomplexobj, stored)) else np.float32
    )
    for band, plane, values in zip(bands, pixels, stored, strict=True):
        working_pixels(values, out=plane)
        for value in band.missing:
            with np.errstate(over="ignore"):
                plane[np.ma.getdata(values) == value] = np.nan
        if band.valid_range:
            plane[(np.ma.getdata(values) < band.valid_range[0]) | (np.ma.getdata(values) > band.valid_range[1])] = (
                np.nan
            )
    return pixels


def numbered(indices: Sequence[int]) -> list[str]:
    """Gives bands as a user counts them, with runs shortened: ``["1-3", "5"]``."""
    runs = np.split(np.add(indices, 1), np.flatnonzero(np.diff(indices) != 1) + 1)
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]


def meaning_option(indices: Sequence[int], word: str) -> str:
    """Gives the option that says ``word`` of these bands."""
    return "--meaning " + ",".join(f"{target}={word}" for target in numbered(indices))


def named(indices: Sequence[int], bands: Sequence[Band]) -> str:
    """Gives bands as a message calls them: ``band 4 (QA_PIXEL)``, or ``bands 1-3``."""
    names = [
        each.variable if each.layer is not None and each.name == each.date else each.name or each.variable
        for each in (bands[index] for index in indices)
    ]
    brackets = f" ({', '.join(dict.fromkeys(filter(None, names)))})" if all(names) and len(set(names)) <= 4 else ""
    brackets = "" if brackets == " (scene)" else brackets  # the name that a bare array is given
    return f"band{'s' * (len(indices) > 1)} {', '.join(numbered(indices))}{brackets}"
