"""Reading scenes that are stored as arrays with named dimensions: Zarr, NetCDF, HDF5 and .npy."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from stillscene.filters.bands.band import Band, Planes
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.inputs import variables
from stillscene.workers.inputs.array_bands import NODATA, bands_of, dates_of, missing_values, true_dtype
from stillscene.workers.inputs.axes import Axes, find_axes
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.limits import check_size, check_tile
from stillscene.workers.inputs.read_errors import array_errors
from stillscene.workers.inputs.selection import chosen_bands, chosen_name, no_single_variable
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr

_ENCODING = {
    *NODATA,
    *("scale_factor", "add_offset", "units", "grid_mapping", "coordinates", "_CRS", "_Unsigned"),
    *("scales", "offsets", "band_units", "colours", "valid_range", "valid_min", "valid_max"),
}


class LabelledSource(Record):
    """One variable of a dataset, or two that are the parts of a complex image."""

    kind: Literal["labelled"] = "labelled"
    url: str
    stored_as: str
    opened_as: str  # unique to one opening of the scene, so that no worker reuses a stale handle
    variables: tuple[str, ...]  # one, or the real and imaginary parts
    bands: tuple[int, ...] | None = None  # along the last dimension before the rows
    found_axes: Axes | None = None  # a plan of format 1 has none

    def _whole(self, part: int = 0) -> "xr.DataArray":
        """Return the variable with all its bands. ``part`` is 1 for a separate imaginary part."""
        from stillscene.workers.inputs.datasets import arrays_in  # xarray takes half a second to import

        return arrays_in(self.url, self.stored_as, self.opened_as)[self.variables[part]]

    @property
    def axes(self) -> Axes:
        return self.found_axes or find_axes(self._whole())

    def array(self, part: int = 0) -> "xr.DataArray":
        """Return the chosen bands, lazy and undecoded, with their dimensions as stored."""
        array = self._whole(part)
        return array.isel({self.axes.order[-3]: list(self.bands)}) if self.bands and array.ndim > 2 else array

    def files(self) -> list[str]:
        return [self.url]

    def describe(self) -> Description:
        """Return the source's description. Raise ``InputError`` if it or its chunks exceed the limits."""
        from stillscene.workers.inputs.cf import geometry_of

        array = self.array()
        *leading, rows, columns = self.axes.order
        chunks = array.encoding.get("chunks") or ()
        tiles = array.encoding.get("preferred_chunks") or dict(zip(array.dims, chunks, strict=False))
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

    def _bands_per_layer(self) -> int:
        """Return the length of the dimension that the option ``bands`` chooses from."""
        whole = self._whole()
        return whole.sizes[self.axes.order[-3]] if whole.ndim > 2 else 1

    def _bands(self) -> tuple[Band, ...]:
        whole, is_joined = self._whole(), len(self.variables) == 2
        name = next(iter(variables.scenes_among(dict.fromkeys(self.variables)))) if is_joined else self.variables[0]
        bands = bands_of(whole, self.axes, name)
        dtype = "complex64" if is_joined else bands[0].dtype.replace("float16", "float32")
        count = self._bands_per_layer()
        return tuple(
            bands[start + index].model_copy(update={"dtype": dtype})
            for start in range(0, len(bands), count)
            for index in self.bands or range(count)
        )

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        """Yield the stored values in each box, as one (y, x) plane for each band."""
        return self._read_from([self.array(part) for part in range(len(self.variables))], boxes)

    def read_some(self, box: Box, bands: list[int]) -> Planes:
        """Return some bands in a box, by their indices in this source. Only their span of the first axis is read."""
        arrays = [self.array(part) for part in range(len(self.variables))]
        first, *others = self.axes.order[:-2]
        stride = math.prod(arrays[0].sizes[dim] for dim in others)
        span = slice(min(bands) // stride, max(bands) // stride + 1)
        (planes,) = self._read_from([array.isel({first: span}) for array in arrays], [box])
        return [planes[band - span.start * stride] for band in bands]

    def _read_from(self, arrays: list["xr.DataArray"], boxes: Iterable[Box]) -> Iterator[Planes]:
        """Yield the planes in each box, from one array or from the real and imaginary parts, which are joined."""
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
        """Return a context that provides a function which reads one box, as ``RasterSource.reader`` does."""
        return nullcontext(lambda box: next(self.read([box])))

    def _read(self, array: "xr.DataArray", box: Box) -> np.ndarray:
        axes = self.axes
        part = array.variable.isel({axes.rows: slice(box.top, box.bottom), axes.columns: slice(box.left, box.right)})
        with array_errors(Location(self.url), self.stored_as, MemoryError):
            values = part.load().transpose(*axes.order).values
        return values.astype(true_dtype(array), copy=False).reshape(-1, *box.shape)


def labelled_sources(location: Location, stored_as: str, options: Options, opened_as: str) -> list[LabelledSource]:
    """Return a source for each variable that ``options`` name, or else for each of the dataset's images.

    Raise ``InputError`` if none is named and the images lie on several grids.
    """
    from stillscene.workers.inputs.datasets import arrays_in

    arrays = arrays_in(location.url, stored_as, opened_as)
    chosen = _chosen_images(arrays, options.variable, location)
    sources, shapes = [], set()
    for _, parts in chosen:
        with array_errors(location, stored_as):  # finding the axes may read pixels
            axes = find_axes(arrays[parts[0]], options.band_axis)
        source = LabelledSource(
            url=location.url, stored_as=stored_as, opened_as=opened_as, variables=parts, found_axes=axes
        )
        description = source.describe()  # this also refuses absurd sizes, before anything is done for each band
        shapes.add(description.shape[1:])
        sources.append((source, [band.name for band in description.bands[: source._bands_per_layer()]]))
    if not options.variable and len(shapes) > 1:
        raise no_single_variable(None, sorted(name for name, _ in chosen), location)
    return [source.model_copy(update={"bands": chosen_bands(options.bands, names)}) for source, names in sources]


def _chosen_images(arrays: dict[str, Any], asked: str | None, location: Location) -> list[tuple[str, tuple[str, ...]]]:
    """Return the name and variables of each image that is ``asked`` for, or else of all, which must share a group."""
    if asked:
        images = variables.scenes_among(arrays) | {name: (name,) for name in arrays if name == asked}
        names = (chosen_name(word.strip(), sorted(images), location) for word in asked.split(","))
        return [(name, images[name]) for name in names]
    images = variables.scenes_among(variables.without_tables(arrays))
    groups = {name.rpartition("/")[0] for name in images}
    if len(groups) != 1 and not variables.is_complex_pair(images, arrays):
        raise no_single_variable(None, sorted(images), location)
    return list(images.items())


def _is_tag(key: Any) -> bool:
    """Tell whether a result keeps an attribute. Those about encoding or georeferencing would be untrue of it."""
    return key not in _ENCODING and not str(key).startswith(("proj:", "spatial:"))


def _date_tag(array: "xr.DataArray") -> dict[str, str]:
    """Return the earliest time as a ``datetime`` tag, unless the array has that attribute or no times."""
    dates = dates_of(array["time"]) if "time" in array.coords else []
    return {"datetime": f"{min(dates)}Z"} if dates and "datetime" not in array.attrs else {}


def _as_json(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return attributes as they would be after a trip through JSON."""
    text = json.dumps(attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    return json.loads(text)
