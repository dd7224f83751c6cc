"""Scenes held as arrays with named dimensions."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from stillscene.filters.bands.band import Band, Planes
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.errors import StorageError
from stillscene.workers.inputs import variables
from stillscene.workers.inputs.array_bands import NODATA, bands_of, dates_of, missing_values, true_dtype
from stillscene.workers.inputs.axes import Axes, find_axes
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.limits import check_size, check_tile
from stillscene.workers.inputs.selection import chosen_bands, chosen_name
from stillscene.workers.request import Options
from stillscene.workers.storage.faults import storage_errors
from stillscene.workers.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr

_ENCODING = {
    *NODATA,
    *("scale_factor", "add_offset", "units", "grid_mapping", "coordinates", "_CRS", "_Unsigned"),
    *("scales", "offsets", "band_units", "colours", "valid_range", "valid_min", "valid_max"),
}


class LabelledSource(Record):
    kind: Literal["labelled"] = "labelled"
    url: str
    stored_as: str
    opened_as: str  # unique to one opening of the scene, so that no worker reuses a stale handle
    variables: tuple[str, ...]  # one, or the real and imaginary parts
    bands: tuple[int, ...] | None = None  # along the last dimension before the rows
    found_axes: Axes | None = None  # a plan of format 1 has none

    def _whole(self, part: int = 0) -> "xr.DataArray":
        from stillscene.workers.inputs.datasets import arrays_in  # xarray takes half a second to import

        return arrays_in(self.url, self.stored_as, self.opened_as)[self.variables[part]]

    @property
    def axes(self) -> Axes:
        return self.found_axes or find_axes(self._whole())

    def array(self, part: int = 0) -> "xr.DataArray":
        """Gives the chosen bands, lazy and undecoded, with their dimensions as stored."""
        array = self._whole(part)
        return array.isel({self.axes.order[-3]: list(self.bands)}) if self.bands and array.ndim > 2 else array

    def files(self) -> list[str]:
        return [self.url]

    def describe(self) -> Description:
        from stillscene.workers.inputs.cf import geometry_of

        array, (*leading, rows, columns) = self.array(), self.axes.order
        tiles = array.encoding.get("preferred_chunks") or dict(
            zip(array.dims, array.encoding.get("chunks") or (), strict=False)
        )
        height, width = array.sizes[rows], array.sizes[columns]
        tile = min(tiles.get(rows, 1), height), min(tiles.get(columns, 1), width)
        check_size(Location(self.url), math.prod(array.sizes[dim] for dim in leading), height, width)
        tile_bytes = math.prod(tiles.values()) * array.dtype.itemsize
        check_tile(Location(self.url), tile, tile_bytes)
        bands = self._bands()
        return Description(
            height=height,
            width=width,
            dtype=bands[0].dtype,
            bands=bands,
            nodata=next(iter(missing_values(array)), None),
            geometry=geometry_of(array, rows, columns),
            tags=_as_json({key: each for key, each in array.attrs.items() if _is_tag(key)}) | _date_tag(array),
            stored_as=self.stored_as,
            stored_tile=tile,
            tile_bytes=tile_bytes,
        )

    def _bands(self) -> tuple[Band, ...]:
        whole, is_joined = self._whole(), len(self.variables) == 2
        name = next(iter(variables.scenes_among(dict.fromkeys(self.variables)))) if is_joined else self.variables[0]
        bands = bands_of(whole, self.axes, name)
        dtype = "complex64" if is_joined else bands[0].dtype.replace("float16", "float32")
        count = whole.sizes[self.axes.order[-3]] if whole.ndim > 2 else 1
        return tuple(
            bands[start + index].model_copy(update={"dtype": dtype})
            for start in range(0, len(bands), count)
            for index in self.bands or range(count)
        )

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        return self._read_from([self.array(part) for part in range(len(self.variables))], boxes)

    def read_some(self, box: Box, bands: list[int]) -> Planes:
        """``bands`` count among those of this source. Only their span along the first axis is read."""
        arrays, (first, *others) = [self.array(part) for part in range(len(self.variables))], self.axes.order[:-2]
        each = math.prod(arrays[0].sizes[dim] for dim in others)
        span = slice(min(bands) // each, max(bands) // each + 1)
        (planes,) = self._read_from([array.isel({first: span}) for array in arrays], [box])
        return [planes[band - span.start * each] for band in bands]

    def _read_from(self, arrays: list["xr.DataArray"], boxes: Iterable[Box]) -> Iterator[Planes]:
        for box in boxes:
            parts = [self._read(array, box) for array in arrays]
            if len(parts) == 1:
                yield list(parts[0])
                continue
            joined = np.stack(parts, axis=-1).astype(np.float32, order="C").view(np.complex64)[..., 0]
            for array, part in zip(arrays, parts, strict=True):
                joined[np.isin(part, list(filter(None, missing_values(array))))] = np.nan
            yield list(joined)

    def reader(self) -> AbstractContextManager[Callable[[Box], Planes]]:
        return nullcontext(lambda box: next(self.read([box])))

    def _read(self, array: "xr.DataArray", box: Box) -> np.ndarray:
        from stillscene.workers.inputs.datasets import unreadable

        *_, rows, columns = dims = self.axes.order
        part = array.variable.isel({rows: slice(box.top, box.bottom), columns: slice(box.left, box.right)})
        try:
            with storage_errors(Location(self.url)) if self.stored_as == "Zarr" else nullcontext():
                values = part.load().transpose(*dims).values
        except (InputError, StorageError, MemoryError):
            raise
        except Exception as error:  # each codec has errors of its own
            raise unreadable(Location(self.url), error) from None
        return values.astype(true_dtype(array), copy=False).reshape(-1, *box.shape)


def labelled_sources(location: Location, stored_as: str, selection: Options, opened_as: str) -> list[LabelledSource]:
    """Gives the variables that were asked for, or else all the dataset's images, if they lie on one grid."""
    from stillscene.workers.inputs.datasets import arrays_in, unreadable

    arrays = arrays_in(location.url, stored_as, opened_as)
    if selection.variable:
        scenes = variables.scenes_among(arrays) | {name: (name,) for name in arrays if name == selection.variable}
        chosen = [scenes[chosen_name(word.strip(), sorted(scenes), location)] for word in selection.variable.split(",")]
    else:
        chosen = list((scenes := variables.scenes_among(variables.without_tables(arrays))).values())
        is_pair = len(chosen) == 2 and all(len(parts) == 2 or arrays[parts[0]].dtype.kind == "c" for parts in chosen)
        if len({name.rpartition("/")[0] for name in scenes}) != 1 and not is_pair:
            chosen_name(None, sorted(scenes), location)  # which asks for one
    sources = []
    for parts in chosen:
        array = arrays[parts[0]]
        try:
            axes = find_axes(array, selection.band_axis)
        except (InputError, StorageError):
            raise
        except Exception as error:  # the pixels may have been read
            raise unreadable(location, error) from None
        sources.append(
            LabelledSource(url=location.url, stored_as=stored_as, opened_as=opened_as, variables=parts, found_axes=axes)
        )
    # This also refuses absurd sizes, before anything is done for each band.
    descriptions = [source.describe() for source in sources]
    if not selection.variable and len({each.shape[1:] for each in descriptions}) > 1:
        chosen_name(None, sorted(scenes), location)
    return [
        source.model_copy(update={"bands": chosen_bands(selection.bands, _choices(source, description))})
        for source, description in zip(sources, descriptions, strict=True)
    ]


def _choices(source: LabelledSource, description: Description) -> list[str | None]:
    """Gives the names along the dimension that ``--bands`` chooses from."""
    array = source.array()
    return [band.name for band in description.bands[: array.sizes[source.axes.order[-3]] if array.ndim > 2 else 1]]


def _is_tag(key: Any) -> bool:
    """What says how values are stored, or where, would be untrue of a result."""
    return key not in _ENCODING and not str(key).startswith(("proj:", "spatial:"))


def _date_tag(array: "xr.DataArray") -> dict[str, str]:
    dates = dates_of(array["time"]) if "time" in array.coords else []
    return {"datetime": f"{min(dates)}Z"} if dates and "datetime" not in array.attrs else {}


def _as_json(attrs: dict[str, Any]) -> dict[str, Any]:
    return json.loads(
        json.dumps(attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    )
