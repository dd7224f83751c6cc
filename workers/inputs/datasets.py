"""Opening Zarr, NetCDF, HDF5 and .npy as lazy, undecoded DataArrays.

Each format's opener returns the file's groups as Datasets, by their paths.
"""

import importlib.util
import weakref
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs import variables
from stillscene.workers.inputs.array_bands import with_dataset_attrs
from stillscene.workers.inputs.formats import zarr_mark
from stillscene.workers.inputs.limits import TILE_BYTES
from stillscene.workers.inputs.npy import NpyArray
from stillscene.workers.inputs.read_errors import array_errors
from stillscene.workers.storage.location import Location

_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
_UNDECODED: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False, "cache": False}


class _OpenDataset:
    """The groups of an open file. It closes them when it is dropped, or at exit while HDF5 can still do so."""

    def __init__(self, groups: dict[str, xr.Dataset]) -> None:
        self.groups = groups
        for group in groups.values():
            weakref.finalize(self, group.close)

    @cached_property
    def arrays(self) -> dict[str, xr.DataArray]:
        """The arrays that could be images, by their paths, each with the attributes that it inherits."""
        found = {}
        for path, dataset in self.groups.items():
            coordinates = [name for name, array in dataset.data_vars.items() if variables.is_coordinate(name, array)]
            for name, stored in dataset.set_coords(coordinates).data_vars.items():
                if variables.is_image(name, array := _as_complex(stored)):
                    attrs = self.groups.get("/", dataset).attrs | dataset.attrs
                    found[f"{path}/{name}".strip("/")] = with_dataset_attrs(array, attrs)
        return found


@lru_cache(maxsize=64)
def _opened(url: str, stored_as: str, _opened_as: str) -> _OpenDataset:
    """Open a dataset once in each process. ``_opened_as`` only keys the cache."""
    open_groups = {"Zarr": _zarr, "NumPy": _npy, "NetCDF": _netcdf3, "HDF5": _hdf5}[stored_as]
    with array_errors(Location(url), stored_as):
        return _OpenDataset(open_groups(Location(url)))


def arrays_in(url: str, stored_as: str, opened_as: str) -> dict[str, xr.DataArray]:
    """Return the arrays of a dataset that could be images, by name. One in a group is named by its path."""
    return _opened(url, stored_as, opened_as).arrays


def group_in(url: str, stored_as: str, opened_as: str, path: str) -> xr.Dataset | None:
    """Return the group at ``path`` in a dataset, or None if there is none."""
    return _opened(url, stored_as, opened_as).groups.get(f"/{path}")


class _ComplexFromFields(BackendArray):
    """A lazy complex64 view of an array with two fields, which is how HDF5's half-precision complex type arrives."""

    def __init__(self, pairs: xr.Variable) -> None:
        self._pairs, self.shape, self.dtype = pairs, pairs.shape, np.dtype(np.complex64)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        joined = np.empty((pairs := self._pairs[key].values).shape, np.complex64)
        joined.real, joined.imag = (pairs[field] for field in pairs.dtype.names or ())
        return joined


def _as_complex(array: xr.DataArray) -> xr.DataArray:
    """Return an array of (real, imaginary) or (I, Q) fields as a complex one, and any other as it is."""
    if tuple(name[:1].lower() for name in array.dtype.names or ()) not in (("r", "i"), ("i", "q")):
        return array
    joined = array.copy(deep=False, data=indexing.LazilyIndexedArray(_ComplexFromFields(array.variable)))
    joined.attrs = {key: value for key, value in array.attrs.items() if key != "_FillValue"}
    return joined


def _default_dims(shape: tuple[int, ...]) -> list[str]:
    """Return names for unnamed dimensions. Three get neutral names, as any of them could hold the bands."""
    if len(shape) == 3:
        return ["axis_0", "axis_1", "axis_2"]
    return [*(f"dim_{axis}" for axis in range(len(shape) - 3)), "band", "y", "x"][-len(shape) :]


def _zarr(location: Location) -> dict[str, xr.Dataset]:
    import zarr

    from stillscene.workers.inputs.unlisted_zarr import store_at

    mark = zarr_mark(location)
    store = store_at(location, mark)
    if not mark:  # SNAP writes a plain folder of arrays
        names = [name for name in location.folders() if (location / name / ".zarray").exists()]
        return _one_group_each({name: zarr.open_array(store, path=name, mode="r") for name in names})
    node = zarr.open(store, mode="r")
    if not isinstance(node, zarr.Group):
        return _one_group_each({"scene": node})
    with suppress(KeyError, ValueError):  # xarray refuses arrays without dimension names
        options: Any = _UNDECODED | {"engine": "zarr", "consolidated": node.metadata.consolidated_metadata is not None}
        # In one of our own results, the groups are only the overviews.
        groups = {"": xr.open_dataset(store, **options)} if "scene" in node else xr.open_groups(store, **options)
        return {path: _in_order_with_fill(groups[path]) for path in sorted(groups)}
    return _one_group_each({name: each for name, each in node.members(max_depth=None) if isinstance(each, zarr.Array)})


def _one_group_each(arrays: dict[str, Any]) -> dict[str, xr.Dataset]:
    """Wrap each Zarr array in a group of its own, as their dimensions may conflict.

    The groups' paths are runs of slashes, which are distinct but add nothing to the arrays' names.
    """
    from xarray.backends.zarr import ZarrArrayWrapper

    groups = {}
    for index, (name, array) in enumerate(sorted(arrays.items())):
        if array.ndim < 2:
            continue
        attrs = dict(array.attrs)
        if array.metadata.fill_value:  # zero is only the default
            attrs.setdefault("_FillValue", array.metadata.fill_value)
        dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
        lazy = indexing.LazilyIndexedArray(ZarrArrayWrapper(array))
        variable = xr.Variable(dims or _default_dims(array.shape), lazy, attrs, {"chunks": array.chunks})
        groups["/" * index] = xr.Dataset({name: variable})
    return groups


def _in_order_with_fill(dataset: xr.Dataset) -> xr.Dataset:
    """Return a Zarr group with its arrays sorted by name, and their fill values declared as nodata.

    A store lists its arrays in no set order, and in Zarr 3 xarray does not treat the fill value as nodata.
    """
    for array in dataset.data_vars.values():
        if array.dtype.kind in "iuf" and (fill := array.encoding.get("fill_value")):  # zero is only the default
            array.attrs.setdefault("_FillValue", fill)
    return dataset[[*sorted(dataset.data_vars, key=str), *dataset.coords]]


def _with_default_fill(dataset: xr.Dataset) -> xr.Dataset:
    """Record NetCDF's default fill value, which unwritten pixels hold, in each array that declares no other.

    Plain HDF5 has no such default. It is recognised by its "phony" dimensions, which h5netcdf had to name.
    """
    for array in dataset.data_vars.values():
        if not {"_FillValue", "_Unsigned"} & {*array.attrs} and not any("phony" in str(dim) for dim in array.dims):
            array.encoding["default_fill"] = _DEFAULT_FILLS.get(array.dtype.name)
    return dataset


def _netcdf3(location: Location) -> dict[str, xr.Dataset]:
    if not location.local_path and (location.size() or 0) >= TILE_BYTES:  # SciPy would read all of it
        raise InputError(f"{location} is NetCDF 3, which at this size can be read only from a disk: download it first")
    file = location.local_path or location.open()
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
    encoding = {"preferred_chunks": dict(zip(dims[::order], chunks, strict=True))}
    variable = xr.Variable(dims[::order], indexing.LazilyIndexedArray(array), encoding=encoding)
    return {"": xr.Dataset({"scene": variable.transpose(*dims)})}
