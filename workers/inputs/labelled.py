"""Scenes held as arrays with named dimensions: Zarr, through xarray."""

import json
import uuid
from contextlib import suppress
from functools import lru_cache
from itertools import product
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
_PARTS = ("i", "q"), ("I", "Q"), ("real", "imag"), ("re", "im")


class LabelledSource(Record):
    kind: Literal["labelled"] = "labelled"
    url: str
    opened_as: str  # unique to one opening of the scene, so that no worker reuses a stale handle
    name: str
    variables: tuple[str, ...]  # one, or the real and imaginary parts

    def array(self, part: int = 0) -> "xr.DataArray":
        """Lazy and undecoded, with its dimensions as stored."""
        return _dataset(self.url, self.opened_as)[self.variables[part]]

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
            dtype="complex64" if len(self.variables) == 2 else array.dtype.newbyteorder("=").name,
            bands=tuple(band.model_copy(update={"name": name}) for name in names),
            nodata=None if nodata is None else float(np.real(nodata)),
            geometry=geometry_of(array, rows, columns),
            tags=_as_json({key: value for key, value in attrs.items() if key not in _ENCODING}),
        )

    def read(self, box: Box) -> np.ndarray:
        parts = [self._read(self.array(part), box) for part in range(len(self.variables))]
        return parts[0] if len(parts) == 1 else np.stack(parts, axis=-1).astype(np.float32).view(np.complex64)[..., 0]

    def _read(self, array: "xr.DataArray", box: Box) -> np.ndarray:
        *_, rows, columns = dims = ordered_dims(array)
        part = array.variable.isel({rows: slice(box.top, box.bottom), columns: slice(box.left, box.right)})
        try:
            return part.load().transpose(*dims).values.reshape(-1, *box.shape)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"cannot decode {self.url} ({error}): check that it was written whole") from None


def labelled_sources(location: Location) -> list[LabelledSource]:
    """The dataset's one scene, or its two complex images."""
    opened_as = uuid.uuid4().hex
    dataset = _dataset(location.url, opened_as)
    scenes = _paired(
        [str(name) for name, array in dataset.data_vars.items() if array.ndim >= 2 and array.dtype.kind in "iufc"]
    )
    is_pair = len(scenes) == 2 and all(
        len(parts) == 2 or dataset[parts[0]].dtype.kind == "c" for parts in scenes.values()
    )
    if len(scenes) != 1 and not is_pair:
        raise InputError(f"{location} holds {len(scenes)} scenes ({', '.join(scenes)}): give a store with one")
    return [
        LabelledSource(url=location.url, opened_as=opened_as, name=name, variables=parts)
        for name, parts in scenes.items()
    ]


def _paired(variables: list[str]) -> dict[str, tuple[str, ...]]:
    """Scenes by name: ``i_VV`` and ``q_VV`` are the one complex scene ``VV``."""
    scenes: dict[str, tuple[str, ...]] = {name: (name,) for name in sorted(variables)}
    for name, (real, imaginary) in product(variables, _PARTS):
        words = name.split("_")
        if real in words and (partner := "_".join(imaginary if word == real else word for word in words)) in scenes:
            del scenes[name], scenes[partner]
            scenes["_".join(word for word in words if word != real) or "scene"] = name, partner
    return dict(sorted(scenes.items()))


def _as_json(attrs: dict[str, Any]) -> dict[str, Any]:
    return json.loads(
        json.dumps(attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    )


@lru_cache(maxsize=8)
def _dataset(url: str, _opened_as: str) -> "xr.Dataset":
    dataset = _open_zarr(Location(url))
    return dataset.set_coords([name for name, variable in dataset.data_vars.items() if variable.ndim == 0])


def _open_zarr(location: Location) -> "xr.Dataset":
    import xarray as xr
    import zarr
    from xarray.backends.zarr import ZarrArrayWrapper
    from xarray.core.indexing import LazilyIndexedArray

    store = zarr.storage.ObjectStore(location.as_store(), read_only=True)
    arrays: dict[str, Any]
    if (location / ".zarray").exists() or (location / ".zgroup").exists() or (location / "zarr.json").exists():
        try:
            node = zarr.open(store, mode="r")
        except (ValueError, FileNotFoundError) as error:
            raise InputError(f"cannot read {location} as Zarr ({error}): check that it was written whole") from None
        if isinstance(node, zarr.Group):
            with suppress(KeyError):  # its arrays have no dimension names
                return xr.open_zarr(
                    store,
                    chunks=None,
                    mask_and_scale=False,
                    consolidated=node.metadata.consolidated_metadata is not None,
                )
        arrays = dict(node.arrays()) if isinstance(node, zarr.Group) else {"scene": node}
    else:  # SNAP writes a plain folder of arrays
        names = [name for name in location.folders() if (location / name / ".zarray").exists()]
        arrays = {name: zarr.open_array(store, path=name, mode="r") for name in names}
    if not arrays:
        raise InputError(f"{location} is a folder with no Zarr array in it: name a scene's file or store")

    def variable(array: Any) -> "xr.Variable":
        attrs = dict(array.attrs)
        dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
        dims = dims or [*(f"dim_{axis}" for axis in range(array.ndim - 3)), "band", "y", "x"][-array.ndim :]
        return xr.Variable(dims, LazilyIndexedArray(ZarrArrayWrapper(array)), attrs)

    return xr.Dataset({name: variable(array) for name, array in arrays.items() if array.ndim >= 2})
