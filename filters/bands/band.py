"""``Band``, the conversion of its stored values to the pixels that filters take, and how messages name bands."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from stillscene.filters.bands.zero_fill import COMPLEX_RUN, ZeroFill
from stillscene.filters.core.geometry import working_pixels
from stillscene.filters.core.meaning import Quantity
from stillscene.filters.core.messages import option
from stillscene.filters.core.record import Record

Planes: TypeAlias = Sequence[np.ndarray]
"""The stored (y, x) values of each band, each in its own type, perhaps masked."""


class Band(Record):
    """One band of a scene, as its file or array declares it. Its physical values are stored·scale + offset."""

    name: str | None = None
    dtype: str = "float32"
    colour: str = "undefined"
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    """The stored values that mean no data."""
    valid_range: tuple[float, float] | None = None
    """The lowest and highest stored value. Those outside mean no data too."""
    zero_fill: ZeroFill | None = None
    """Which zeros are missing, where not all are."""
    quantity: Quantity | None = None
    """What the layout of its product says that it holds."""
    tags: dict[str, str] = {}
    variable: str | None = None
    """The array that it belongs to, in a dataset."""
    file: str | None = None
    """Its file's name, with its folder if another file has that name too."""
    is_polarisation: bool = False
    """Whether it lies along an axis of polarisations, labelled or not."""
    source: int = 0
    """The index of the scene's file or variable that it comes from."""
    layer: int | None = None
    """Its index along time, or along any other axis that is not the bands'."""
    date: str | None = None
    """The date of the acquisition, in ISO 8601 form."""

    @property
    def is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"

    @property
    def is_integer(self) -> bool:
        return np.dtype(self.dtype).kind in "iu"

    @property
    def is_scaled(self) -> bool:
        """Whether the band declares a scale or an offset."""
        return (self.scale, self.offset) != (1, 0)

    @property
    def own_name(self) -> str | None:
        """The band's name or else its variable's. The name of a time series' plane does not count if it is its date."""
        return (None if self.layer is not None and self.name == self.date else self.name) or self.variable

    @property
    def label(self) -> str | None:
        """The text that tells the band from the others of its date: its own name, or else its file's."""
        return self.own_name or self.file

    def with_zero_as_value(self) -> "Band":
        """Return a copy in which no zero is missing."""
        return self.model_copy(update={"missing": tuple(filter(None, self.missing)), "zero_fill": None})

    def as_complex_samples(self) -> "Band":
        """Return a copy in which a lone zero is a value, even if zero is its nodata. Runs of zeros stay missing."""
        if 0 not in self.missing and not self.zero_fill:
            return self
        return self.with_zero_as_value().model_copy(update={"zero_fill": ZeroFill(run=COMPLEX_RUN)})


def working_bands(stored: Planes, bands: Sequence[Band]) -> np.ndarray:
    """Return the pixels as (band, y, x) float32, or complex64 if any band is complex, with NaN where missing."""
    dtype = np.complex64 if any(map(np.iscomplexobj, stored)) else np.float32
    pixels = np.empty((len(stored), *stored[0].shape), dtype)
    for band, plane, values in zip(bands, pixels, stored, strict=True):
        working_pixels(values, out=plane)
        unmasked = np.ma.getdata(values)
        for value in band.missing:
            with np.errstate(over="ignore"):
                plane[unmasked == value] = np.nan
        if band.valid_range:
            plane[(unmasked < band.valid_range[0]) | (unmasked > band.valid_range[1])] = np.nan
    return pixels


def numbered(indices: Sequence[int]) -> list[str]:
    """Return the numbers of bands as a user counts them, from 1 and with runs shortened: ``["1-3", "5"]``."""
    runs = np.split(np.add(indices, 1), np.flatnonzero(np.diff(indices) != 1) + 1)
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]


def meaning_option(indices: Sequence[int], word: str) -> str:
    """Return a mention of the option ``meaning`` that says ``word`` of these bands, for a message."""
    return option("meaning", ",".join(f"{target}={word}" for target in numbered(indices)))


def named(indices: Sequence[int], bands: Sequence[Band]) -> str:
    """Return the words for these bands in a message: ``band 4 (QA_PIXEL)``, or ``bands 1-3``."""
    names = list(dict.fromkeys(bands[index].own_name or "" for index in indices))
    subject = f"{'bands' if len(indices) > 1 else 'band'} {', '.join(numbered(indices))}"
    has_names = all(names) and names != ["scene"]  # the name that a bare array is given
    return f"{subject} ({', '.join(names)})" if has_names and len(names) <= 4 else subject
