"""Scenes held as arrays with named dimensions: Zarr, through xarray."""

import json
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from stillscene.filters.errors import InputError
from stillscene.filters.geometry import Box
from stillscene.workers.axes import ordered_dims
from stillscene.workers.inputs.cf import geometry_of
from stillscene.workers.inputs.scene import Band, Description, Record
from stillscene.workers.storage import Location

if TYPE_CHECKING:
    import xarray as xr

_ENCODING = {
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "units",
    "grid_mapping",
    "coordinates",
    "_CRS",
}


class LabelledSource(Record):
    kind: Literal["labelled"] = "labelled"
    url: str
    opened_as: str  # unique to one opening of the scene, so that no worker reuses a stale handle

    def array(self) -> "xr.DataArray":
        """Lazy and undecoded, with its dimensions as stored."""
        return _open(self)

    def describe(self) -> Description:
        array = self.array()
        *leading, rows, columns = ordered_dims(array)
        attrs = array.attrs
        labelled = len(leading) == 1 and leading[0] in array.coords and array[leading[0]].dtype.kind in "OUT"
        names = (
            list(map(str, array[leading[0]].values))
            if labelled
            else [None] * int(np.prod([array.sizes[d] for d in leading]))
        )
        nodata = next(
            (attrs[key] for key in ("_FillValue", "missing_value", "nodata") if attrs.get(key) is not None), None
        )
        band = Band(units=attrs.get("units"), scale=attrs.get("scale_factor", 1), offset=attrs.get("add_offset", 0))
        return Description(
            height=array.sizes[rows],
            width=array.sizes[columns],
            dtype=array.dtype.newbyteorder("=").name,
            bands=tuple(band.model_copy(update={"name": name}) for name in names),
            nodata=None if nodata is None else float(np.real(nodata)),
            geometry=geometry_of(array, rows, columns),
            tags=_as_json({key: value for key, value in attrs.items() if key not in _ENCODING}),
        )

    def read(self, box: Box) -> np.ndarray:
        array = self.array()
        *_, rows, columns = dims = ordered_dims(array)
        part = array.variable.isel({rows: slice(box.top, box.bottom), columns: slice(box.left, box.right)})
        try:
            return part.load().transpose(*dims).values.reshape(-1, *box.shape)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"cannot decode {self.url} ({error}): check that it was written whole") from None


def _as_json(attrs: dict[str, Any]) -> dict[str, Any]:
    return json.loads(
        json.dumps(attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    )


@lru_cache(maxsize=8)
def _open(source: LabelledSource) -> "xr.DataArray":
    dataset = _open_zarr(Location(source.url))
    scenes = [
        name for name, variable in dataset.data_vars.items() if variable.ndim >= 2 and variable.dtype.kind in "iufc"
    ]
    if len(scenes) != 1:
        raise InputError(
            f"{source.url} holds {len(scenes)} scenes ({', '.join(map(str, scenes))}): give a store with one"
        )
    return dataset.set_coords([name for name, variable in dataset.data_vars.items() if variable.ndim == 0])[scenes[0]]


def _open_zarr(location: Location) -> "xr.Dataset":
    import xarray as xr
    import zarr
    from xarray.backends.zarr import ZarrArrayWrapper
    from xarray.core.indexing import LazilyIndexedArray

    store = zarr.storage.ObjectStore(location.as_store(), read_only=True)
    try:
        node = zarr.open(store, mode="r")
    except (ValueError, FileNotFoundError) as error:
        raise InputError(f"cannot read {location} as Zarr ({error}): check that it was written whole") from None
    if isinstance(node, zarr.Group):
        try:
            return xr.open_zarr(
                store, chunks=None, mask_and_scale=False, consolidated=node.metadata.consolidated_metadata is not None
            )
        except KeyError:  # no dimension names
            arrays = dict(node.arrays())
    else:
        arrays = {"scene": node}

    def variable(array: Any) -> "xr.Variable":
        attrs = dict(array.attrs)
        dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
        dims = dims or [*(f"dim_{axis}" for axis in range(array.ndim - 3)), "band", "y", "x"][-array.ndim :]
        return xr.Variable(dims, LazilyIndexedArray(ZarrArrayWrapper(array)), attrs)

    return xr.Dataset({name: variable(array) for name, array in arrays.items() if array.ndim >= 2})
