"""Zarr, NetCDF, HDF5 and .npy, each as lazy, undecoded DataArrays by name."""

import importlib.util
import weakref
from contextlib import nullcontext, suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import StorageError, UnreadableError
from stillscene.workers.inputs import variables
from stillscene.workers.inputs.array_bands import with_dataset_attrs
from stillscene.workers.inputs.formats import zarr_mark
from stillscene.workers.inputs.limits import TILE_BYTES
from stillscene.workers.inputs.npy import NpyArray
from stillscene.workers.storage.faults import storage_errors
from stillscene.workers.storage.location import Location

_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
_UNDECODED: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False, "cache": False}


class _Opened:
    """Closes its file when it is dropped, or at exit while HDF5 can still do so."""

    def __init__(self, groups: dict[str, xr.Dataset]) -> None:
        self.groups = groups
        weakref.finalize(self, _close, groups)

    @cached_property
    def arrays(self) -> dict[str, xr.DataArray]:
        found = {}
        for path, dataset in self.groups.items():
            places = [name for name, array in dataset.data_vars.items() if variables.is_coordinate(name, array)]
            for name, stored in dataset.set_coords(places).data_vars.items():
                if variables.is_image(name, array := _as_complex(stored)):
                    attrs = self.groups.get("/", dataset).attrs | dataset.attrs
                    found[f"{path}/{name}".strip("/")] = with_dataset_attrs(array, attrs)
        return found


def _close(groups: dict[str, xr.Dataset]) -> None:
    for each in groups.values():
        each.close()


@lru_cache(maxsize=64)
def _opened(url: str, stored_as: str, _opened_as: str) -> _Opened:
    location = Location(url)
    try:
        with storage_errors(location) if stored_as == "Zarr" else nullcontext():
            return _Opened({"Zarr": _zarr, "NumPy": _npy, "NetCDF": _netcdf3, "HDF5": _hdf5}[stored_as](location))
    except (InputError, StorageError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise unreadable(location, error) from None


def arrays_in(url: str, stored_as: str, opened_as: str) -> dict[str, xr.DataArray]:
    """Gives the arrays that could be scenes. One in a group is named by its path."""
    return _opened(url, stored_as, opened_as).arrays


def group_in(url: str, stored_as: str, opened_as: str, path: str) -> xr.Dataset | None:
    return _opened(url, stored_as, opened_as).groups.get(f"/{path}")


class _Joined(BackendArray):
    """NumPy has no complex type of half precision, so HDF5's comes as pairs of fields."""

    def __init__(self, pairs: xr.Variable) -> None:
        self._pairs, self.shape, self.dtype = pairs, pairs.shape, np.dtype(np.complex64)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        joined = np.empty((pairs := self._pairs[key].values).shape, np.complex64)
        joined.real, joined.imag = (pairs[field] for field in pairs.dtype.names or ())
        return joined


def _as_complex(array: xr.DataArray) -> xr.DataArray:
    if tuple(name[:1].lower() for name in array.dtype.names or ()) not in (("r", "i"), ("i", "q")):
        return array
    joined = array.copy(deep=False, data=indexing.LazilyIndexedArray(_Joined(array.variable)))
    joined.attrs = {key: value for key, value in array.attrs.items() if key != "_FillValue"}
    return joined


def unreadable(location: object, error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    return UnreadableError(f"cannot read {location} ({reason}): it may be truncated or corrupt; fetch it again")


def _default_dims(shape: tuple[int, ...]) -> list[str]:
    """Of three axes, which one holds the bands is yet to be found."""
    if len(shape) == 3:
        return ["axis_0", "axis_1", "axis_2"]
    return [*(f"dim_{axis}" for axis in range(len(shape) - 3)), "band", "y", "x"][-len(shape) :]


def _zarr(location: Location) -> dict[str, xr.Dataset]:
    import zarr
    from xarray.backends.zarr import ZarrArrayWrapper

    from stillscene.workers.inputs.unlisted_zarr import UnlistedStore

    mark = zarr_mark(location)
    is_plain = location.is_local or (location.member is None and location.can_list())
    store: Any = (
        zarr.storage.ObjectStore(location.as_store(), read_only=True) if is_plain else UnlistedStore(location, mark)
    )
    arrays: dict[str, Any]
    if mark:
        node = zarr.open(store, mode="r")
        if isinstance(node, zarr.Group):
            with suppress(KeyError, ValueError):  # its arrays have no dimension names
                options: dict[str, Any] = _UNDECODED | {
                    "engine": "zarr",
                    "consolidated": node.metadata.consolidated_metadata is not None,
                }
                # The groups of a result are its overviews.
                groups = (
                    {"": xr.open_dataset(store, **options)} if "scene" in node else xr.open_groups(store, **options)
                )
                return {path: _in_order_with_fill(groups[path]) for path in sorted(groups)}
            arrays = {name: member for name, member in node.members(max_depth=None) if isinstance(member, zarr.Array)}
        else:
            arrays = {"scene": node}
    else:  # SNAP writes a plain folder of arrays
        names = [name for name in location.folders() if (location / name / ".zarray").exists()]
        arrays = {name: zarr.open_array(store, path=name, mode="r") for name in names}

    def dataset(name: str, array: Any) -> xr.Dataset:
        attrs = dict(array.attrs)
        if array.metadata.fill_value:  # zero is only the default
            attrs.setdefault("_FillValue", array.metadata.fill_value)
        dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
        lazy = indexing.LazilyIndexedArray(ZarrArrayWrapper(array))
        return xr.Dataset(
            {name: xr.Variable(dims or _default_dims(array.shape), lazy, attrs, {"chunks": array.chunks})}
        )

    return {
        "/" * index: dataset(name, array)
        for index, (name, array) in enumerate(sorted(arrays.items()))
        if array.ndim >= 2
    }


def _in_order_with_fill(dataset: xr.Dataset) -> xr.Dataset:
    """A store lists its arrays in no set order. In Zarr 3, xarray takes an array's fill value for no nodata."""
    for array in dataset.data_vars.values():
        if array.dtype.kind in "iuf" and (fill := array.encoding.get("fill_value")):  # zero is only the default
            array.attrs.setdefault("_FillValue", fill)
    return dataset[[*sorted(dataset.data_vars, key=str), *dataset.coords]]


def _with_default_fill(dataset: xr.Dataset) -> xr.Dataset:
    """What was never written holds NetCDF's default for the type. Plain HDF5, whose axes have no names, has none."""
    for array in dataset.data_vars.values():
        if not {"_FillValue", "_Unsigned"} & {*array.attrs} and not any("phony" in str(dim) for dim in array.dims):
            array.encoding["default_fill"] = _DEFAULT_FILLS.get(array.dtype.name)
    return dataset


def _netcdf3(location: Location) -> dict[str, xr.Dataset]:
    if not location.is_local and (location.size() or 0) >= TILE_BYTES:  # SciPy would read all of it
        raise InputError(f"{location} is NetCDF 3, which at this size can be read only from a disk: download it first")
    file = location.url if location.is_local else location.open()
    return {"": _with_default_fill(xr.open_dataset(file, engine="scipy", **_UNDECODED))}


def _hdf5(location: Location) -> dict[str, xr.Dataset]:
    if not (importlib.util.find_spec("h5netcdf") and importlib.util.find_spec("h5py")):
        raise InputError(f"{location} is NetCDF-4 or HDF5, which needs an extra: install stillscene[hdf]")
    groups = xr.open_groups(location.open(), engine="h5netcdf", phony_dims="sort", **_UNDECODED)
    return {path: _with_default_fill(dataset) for path, dataset in groups.items()}


def _npy(location: Location) -> dict[str, xr.Dataset]:
    array = NpyArray(location)
    order = -1 if array.is_fortran else 1
    dims = _default_dims(array.shape[::order]) if array.shape else []
    chunks = [*[1] * (len(dims) - 1), *array.shape[-1:]]
    variable = xr.Variable(
        dims[::order],
        indexing.LazilyIndexedArray(array),
        encoding={"preferred_chunks": dict(zip(dims[::order], chunks, strict=True))},
    )
    return {"": xr.Dataset({"scene": variable.transpose(*dims)})}
