"""Scenes held as arrays with named dimensions."""

import base64
import json
import math
import struct
import uuid
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from itertools import product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.workers.errors import StorageError
from stillscene.workers.inputs.axes import band_dim, ordered_dims
from stillscene.workers.inputs.cf import geometry_of
from stillscene.workers.inputs.description import Band, Description, Record
from stillscene.workers.inputs.limits import check_size
from stillscene.workers.inputs.selection import chosen_bands, chosen_name
from stillscene.workers.storage.location import Location, storage_errors

if TYPE_CHECKING:
    import xarray as xr

_NODATA = "_FillValue", "missing_value", "nodata"
_ENCODING = {
    *_NODATA,
    "scale_factor",
    "add_offset",
    "units",
    "grid_mapping",
    "coordinates",
    "_CRS",
    "scales",
    "offsets",
    "band_units",
    "colours",
    "_Unsigned",
}
_PARTS = ("i", "q"), ("I", "Q"), ("real", "imag"), ("re", "im")


class LabelledSource(Record):
    kind: Literal["labelled"] = "labelled"
    url: str
    stored_as: str
    opened_as: str  # unique to one opening of the scene, so that no worker reuses a stale handle
    variables: tuple[str, ...]  # one, or the real and imaginary parts
    bands: tuple[int, ...] | None = None

    def array(self, part: int = 0) -> "xr.DataArray":
        """Lazy and undecoded, with its dimensions as stored."""
        from stillscene.workers.inputs.datasets import arrays_in  # xarray takes half a second to import

        array = arrays_in(self.url, self.stored_as, self.opened_as)[self.variables[part]]
        return array.isel({ordered_dims(array)[-3]: list(self.bands)}) if self.bands and array.ndim > 2 else array

    def files(self) -> list[str]:
        return [self.url]

    def describe(self) -> Description:
        array = self.array()
        *leading, rows, columns = ordered_dims(array)
        count, attrs = math.prod(array.sizes[dim] for dim in leading), array.attrs
        blocks = array.encoding.get("preferred_chunks") or dict(
            zip(array.dims, array.encoding.get("chunks") or (), strict=False)
        )
        block = min(blocks.get(rows, 1), array.sizes[rows]), min(blocks.get(columns, 1), array.sizes[columns])
        check_size(self.url, count, array.sizes[rows], array.sizes[columns], block)
        missing = _missing_values(array)
        bands, per_layer = self._bands(array), array.sizes[dim] if (dim := band_dim(array)) is not None else 1
        return Description(
            height=array.sizes[rows],
            width=array.sizes[columns],
            dtype="complex64" if len(self.variables) == 2 else _true_dtype(array).name.replace("float16", "float32"),
            bands=tuple(band.model_copy(update={"missing": tuple(filter(math.isfinite, missing))}) for band in bands)
            * (count // len(bands)),
            layers=count // per_layer,
            nodata=next(iter(missing), None),
            geometry=geometry_of(array, rows, columns),
            tags=_as_json({key: value for key, value in attrs.items() if key not in _ENCODING}) | _date_tag(array),
            stored_as=self.stored_as,
            block=block,
        )

    def _bands(self, array: "xr.DataArray") -> tuple[Band, ...]:
        """Along the last dimension before the rows."""
        whole = self.model_copy(update={"bands": None}).array()
        dim, attrs = ordered_dims(whole)[-3] if whole.ndim > 2 else None, whole.attrs
        count = whole.sizes[dim] if dim is not None else 1

        def each(listed: str, shared: str, default: Any) -> list[Any]:
            values = attrs.get(listed, ())
            return (
                list(values)
                if np.shape(values) == (count,)
                else np.ravel(attrs.get(shared, default)).tolist()[:1] * count
            )

        names = each("long_name", "long_name" if count == 1 else "", None)
        if dim in whole.coords and whole[dim].dtype.kind in "OUST":
            names = [name.decode() if isinstance(name, bytes) else str(name) for name in whole[dim].values.tolist()]
        elif dim in whole.coords and (dates := _dates(whole[dim])):
            names = dates
        facts = zip(
            names,
            each("colours", "", "undefined"),
            each("band_units", "units", None),
            each("scales", "scale_factor", 1),
            each("offsets", "add_offset", 0),
            strict=True,
        )
        bands = [
            Band(
                name=None if name is None else str(name),
                colour=colour,
                units=units and str(units),
                scale=scale,
                offset=offset,
            )
            for name, colour, units, scale, offset in facts
        ]
        return tuple(bands[index] for index in self.bands or range(count))

    def read(self, boxes: Iterable[Box]) -> Iterator[np.ndarray]:
        for box in boxes:
            parts = [self._read(self.array(part), box) for part in range(len(self.variables))]
            yield (
                parts[0]
                if len(parts) == 1
                else np.stack(parts, axis=-1).astype(np.float32, order="C").view(np.complex64)[..., 0]
            )

    def _read(self, array: "xr.DataArray", box: Box) -> np.ndarray:
        from stillscene.workers.inputs.datasets import unreadable

        *_, rows, columns = dims = ordered_dims(array)
        part = array.variable.isel({rows: slice(box.top, box.bottom), columns: slice(box.left, box.right)})
        try:
            with storage_errors(self.url) if self.stored_as == "Zarr" else nullcontext():
                return (
                    part.load().transpose(*dims).values.astype(_true_dtype(array), copy=False).reshape(-1, *box.shape)
                )
        except (InputError, StorageError, MemoryError):
            raise
        except Exception as error:  # each codec has errors of its own
            raise unreadable(Location(self.url), error) from None


def labelled_sources(
    location: Location, stored_as: str, variable: str | None, bands: str | None
) -> list[LabelledSource]:
    """The scenes asked for, else the dataset's only one, else its two complex images."""
    from stillscene.workers.inputs.datasets import arrays_in

    arrays = arrays_in(location.url, stored_as, opened_as := uuid.uuid4().hex)
    scenes = _paired(list(arrays))
    if (
        variable is None
        and len(scenes) == 2
        and all(len(parts) == 2 or arrays[parts[0]].dtype.kind == "c" for parts in scenes.values())
    ):
        names = list(scenes)
    else:
        scenes |= {name: (name,) for name in arrays if name == variable}
        names = [chosen_name(word, list(scenes), location) for word in (variable.split(",") if variable else [None])]
    sources = [
        LabelledSource(url=location.url, stored_as=stored_as, opened_as=opened_as, variables=scenes[name])
        for name in names
    ]
    for source in sources:
        source.describe()  # refuses absurd sizes, before anything is done for each band
    return [
        source.model_copy(update={"bands": chosen_bands(bands, [band.name for band in source._bands(source.array())])})
        for source in sources
    ]


def _paired(variables: list[str]) -> dict[str, tuple[str, ...]]:
    """Scenes by name: ``i_VV`` and ``q_VV`` are the one complex scene ``VV``."""
    scenes: dict[str, tuple[str, ...]] = {name: (name,) for name in variables}
    for name, (real, imaginary) in product(variables, _PARTS):
        group, slash, words = (*name.rpartition("/")[:2], name.rpartition("/")[2].split("_"))
        partner = group + slash + "_".join(imaginary if word == real else word for word in words)
        if real in words and {name, partner} <= set(scenes):
            del scenes[name], scenes[partner]
            scenes[group + slash + ("_".join(word for word in words if word != real) or "complex")] = name, partner
    return dict(sorted(scenes.items()))


def _true_dtype(array: "xr.DataArray") -> np.dtype:
    """NetCDF 3 has no unsigned types, and says so in an attribute."""
    is_unsigned = array.dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
    return np.dtype(f"u{array.dtype.itemsize}") if is_unsigned else array.dtype


def _missing_values(array: "xr.DataArray") -> list[float]:
    """NaN comes last: it needs no declaring."""
    values = []
    for value in (each for key in _NODATA for each in np.ravel(array.attrs.get(key, ())).tolist()):
        with suppress(TypeError, ValueError, struct.error):
            # In Zarr 3, xarray writes a float's bytes in base 64.
            is_packed = isinstance(value, str) and value.endswith("=")
            number = struct.unpack("<d", base64.b64decode(value))[0] if is_packed else float(np.real(value))
            values.append(number % 256**array.dtype.itemsize if _true_dtype(array) != array.dtype else number)
    return sorted(values, key=math.isnan)


def _dates(coordinate: "xr.DataArray") -> list[Any]:
    """In ISO form; none if it holds no dates."""
    import xarray as xr

    with suppress(ValueError, OverflowError, ImportError):
        if " since " in str(coordinate.attrs.get("units")):
            values = xr.decode_cf(xr.Dataset({"dates": coordinate.variable.to_base_variable()})).dates.values
            return np.datetime_as_string(values, "s").ravel().tolist() if values.dtype.kind == "M" else []
    return []


def _date_tag(array: "xr.DataArray") -> dict[str, str]:
    dates = _dates(array["time"]) if "time" in array.coords else []
    return {"datetime": f"{min(dates)}Z"} if dates and "datetime" not in array.attrs else {}


def _as_json(attrs: dict[str, Any]) -> dict[str, Any]:
    return json.loads(
        json.dumps(attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    )
