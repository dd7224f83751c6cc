"""Zarr, NetCDF, HDF5 and .npy, each as lazy, undecoded DataArrays by name."""

import importlib.util
from contextlib import nullcontext, suppress
from functools import lru_cache
from typing import Any

import xarray as xr
from xarray.core import indexing

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import StorageError
from stillscene.workers.inputs import variables
from stillscene.workers.inputs.array_bands import with_dataset_attrs
from stillscene.workers.inputs.npy import NpyArray
from stillscene.workers.inputs.remote import open_file
from stillscene.workers.storage.location import Location, storage_errors

_UNDECODED: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False, "cache": False}


@lru_cache(maxsize=8)
def arrays_in(url: str, stored_as: str, _opened_as: str) -> dict[str, xr.DataArray]:
    """Gives the arrays that could be scenes. One in a group is named by its path."""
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
        places = [name for name, array in dataset.data_vars.items() if variables.is_coordinate(name, array)]
        arrays = dataset.set_coords(places).data_vars
        # A Zarr store lists its arrays in no set order.
        for name in sorted(arrays, key=str) if stored_as == "Zarr" else arrays:
            if variables.is_image(name, arrays[name]):
                attrs = groups.get("/", dataset).attrs | dataset.attrs
                found[f"{path}/{name}".strip("/")] = with_dataset_attrs(arrays[name], attrs)
    return found


def unreadable(location: object, error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    return InputError(f"cannot read {location} ({reason}): it may be truncated or corrupt; fetch it again")


def _default_dims(shape: tuple[int, ...]) -> list[str]:
    """Of three axes, which one holds the bands is yet to be found."""
    if len(shape) == 3:
        return ["axis_0", "axis_1", "axis_2"]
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

    return {
        "/" * index: dataset(name, array)
        for index, (name, array) in enumerate(sorted(arrays.items()))
        if array.ndim >= 2
    }


def _netcdf3(location: Location) -> dict[str, xr.Dataset]:
    return {
        "": xr.open_dataset(location.url if location.is_local else open_file(location), engine="scipy", **_UNDECODED)
    }


def _hdf5(location: Location) -> dict[str, xr.Dataset]:
    if not (importlib.util.find_spec("h5netcdf") and importlib.util.find_spec("h5py")):
        raise InputError(f"{location} is NetCDF-4 or HDF5, which needs an extra: install stillscene[hdf]")
    return xr.open_groups(open_file(location), engine="h5netcdf", phony_dims="sort", **_UNDECODED)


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
