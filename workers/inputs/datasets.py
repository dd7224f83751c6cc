"""Zarr, NetCDF, HDF5 and .npy, each as lazy, undecoded DataArrays by name."""

import importlib.util
from contextlib import nullcontext, suppress
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import StorageError
from stillscene.workers.inputs.axes import has_bands_last
from stillscene.workers.inputs.remote import open_file
from stillscene.workers.storage.location import Location, storage_errors

_UNDECODED: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False, "cache": False}
_OF_THE_FILE = {"Conventions", "axis_order", "multiscales", "units", "long_name", "_NCProperties"}
_COORDINATES = {"lat", "lon", "latitude", "longitude"}


@lru_cache(maxsize=8)
def arrays_in(url: str, stored_as: str, _opened_as: str) -> dict[str, xr.DataArray]:
    """Those that could be scenes. One in a group is named by its path."""
    location = Location(url)
    try:
        with storage_errors(location) if stored_as == "Zarr" else nullcontext():
            groups = {"Zarr": _zarr, "NumPy": _npy, "NetCDF": _netcdf3, "HDF5": _hdf5}[stored_as](location)
    except (InputError, StorageError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise unreadable(location, error) from None
    found = {}
    for path, dataset in groups.items():
        shared = {
            key: value
            for each in (groups.get("/", dataset), dataset)
            for key, value in each.attrs.items()
            if key not in _OF_THE_FILE
        }
        places = [
            name for name, array in dataset.data_vars.items() if array.ndim == 0 or str(name).lower() in _COORDINATES
        ]
        for name, array in dataset.set_coords(places).data_vars.items():
            if array.ndim >= 2 and array.dtype.kind in "iufc" and not str(name).endswith(("_bnds", "_bounds")):
                found[f"{path}/{name}".strip("/")] = array.assign_attrs(
                    {key: value for key, value in shared.items() if key not in array.attrs}
                )
    return found


def unreadable(location: object, error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    return InputError(f"cannot read {location} ({reason}): it may be truncated or corrupt; fetch it again")


def _default_dims(shape: tuple[int, ...]) -> list[str]:
    if len(shape) == 3 and has_bands_last(shape):  # as pictures are saved
        return ["y", "x", "band"]
    return [*(f"dim_{axis}" for axis in range(len(shape) - 3)), "band", "y", "x"][-len(shape) :]


def _zarr(location: Location) -> dict[str, xr.Dataset]:
    import zarr
    from xarray.backends.zarr import ZarrArrayWrapper

    from stillscene.workers.inputs.web_zarr import WebStore

    store: Any = (
        WebStore(location) if location.is_web else zarr.storage.ObjectStore(location.as_store(), read_only=True)
    )
    arrays: dict[str, Any]
    if any((location / name).exists() for name in (".zarray", ".zgroup", "zarr.json")):
        node = zarr.open(store, mode="r")
        if isinstance(node, zarr.Group):
            with suppress(KeyError, ValueError):  # its arrays have no dimension names
                options: dict[str, Any] = _UNDECODED | {
                    "engine": "zarr",
                    "consolidated": node.metadata.consolidated_metadata is not None,
                }
                # The groups of a result are its overviews.
                return {"": xr.open_dataset(store, **options)} if "scene" in node else xr.open_groups(store, **options)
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

    return {"/" * index: dataset(name, array) for index, (name, array) in enumerate(arrays.items()) if array.ndim >= 2}


def _netcdf3(location: Location) -> dict[str, xr.Dataset]:
    return {
        "": xr.open_dataset(location.url if location.is_local else open_file(location), engine="scipy", **_UNDECODED)
    }


def _hdf5(location: Location) -> dict[str, xr.Dataset]:
    if not (importlib.util.find_spec("h5netcdf") and importlib.util.find_spec("h5py")):
        raise InputError(f"{location} is NetCDF-4 or HDF5, which needs an extra: install stillscene[hdf]")
    return xr.open_groups(open_file(location), engine="h5netcdf", phony_dims="sort", **_UNDECODED)


class _NpyArray(BackendArray):
    """Reads the rows it is asked for. A memory map would count the whole scene against the worker."""

    def __init__(self, location: Location) -> None:
        with open_file(location) as file:
            version = np.lib.format.read_magic(file)
            read_header = (
                np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
            )
            shape, self.is_fortran, self.dtype = read_header(file)
            self.location, self.start, self.shape = location, file.tell(), shape[::-1] if self.is_fortran else shape
        if self.dtype.hasobject or self.start + self.dtype.itemsize * np.prod(shape, dtype=float) > (
            location.size() or 0
        ):
            raise ValueError(f"its header promises {shape} of {self.dtype}")
        self.row_axis = max(len(shape) - 2 - (len(shape) > 2 and self.shape[-1] <= 16), 0)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        axis, rest = self.row_axis, self.shape[self.row_axis + 1 :]
        rows = np.arange(np.prod(self.shape[: axis + 1])).reshape(self.shape[: axis + 1])[key[: axis + 1]]
        length = self.dtype.itemsize * int(np.prod(rest))
        with open_file(self.location) as file:

            def row(index: int) -> np.ndarray:
                file.seek(self.start + index * length)
                return np.frombuffer(file.read(length), self.dtype).reshape(rest)[key[axis + 1 :]].copy()

            parts = np.array([row(index) for index in rows.ravel().tolist()])
        return parts.reshape(*rows.shape, *parts.shape[1:])


def _npy(location: Location) -> dict[str, xr.Dataset]:
    array = _NpyArray(location)
    order = -1 if array.is_fortran else 1
    dims = _default_dims(array.shape[::order]) if array.shape else []
    chunks = [1 if axis <= array.row_axis else size for axis, size in enumerate(array.shape)]
    variable = xr.Variable(
        dims[::order],
        indexing.LazilyIndexedArray(array),
        encoding={"preferred_chunks": dict(zip(dims[::order], chunks, strict=True))},
    )
    return {"": xr.Dataset({"scene": variable.transpose(*dims)})}
