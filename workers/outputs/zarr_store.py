"""Zarr: an xarray dataset whose variable is ``scene``. Version 2, which GDAL reads too."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numcodecs
import numpy as np
import zarr

from stillscene.filters.geometry import Box, Pixels
from stillscene.workers.axes import ordered_dims
from stillscene.workers.errors import StorageError
from stillscene.workers.inputs import cf
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.outputs.values import stored_values
from stillscene.workers.outputs.writer import Receipt, Writer, move_into_place
from stillscene.workers.storage import Location, storage_errors

_LAST_IN = "scene/.zarray", ".zattrs", ".zgroup", ".zmetadata"
_LARGEST_COORDINATE = 1 << 24  # a latitude for each pixel of a large scene would not fit in memory


class ZarrWriter(Writer):
    @property
    def levels(self) -> int:
        return 1

    @property
    def _staged(self) -> Location:
        return self.work / "whole.zarr"

    def _store(self) -> Any:
        return zarr.storage.ObjectStore(self._staged.as_store())

    def begin(self) -> None:
        with storage_errors(self._staged):
            self._create()

    def _create(self) -> None:
        import xarray as xr

        result = self.plan.result
        if self._staged.is_local:
            self._staged.path.mkdir(parents=True, exist_ok=True)
        sizes, order, coords = self._dimensions()
        attrs: dict[str, Any] = (
            result.tags | self._band_attrs() | {"_ARRAY_DIMENSIONS": list(sizes), "stillscene": self.plan.recipe}
        )
        if mapping := cf.grid_mapping_attrs(result.geometry):
            coords[cf.GRID_MAPPING] = ((), 0, mapping)
            attrs["grid_mapping"] = cf.GRID_MAPPING
        if auxiliary := [name for name in coords if name not in sizes]:
            attrs["coordinates"] = " ".join(auxiliary)
        xr.Dataset(coords=coords).to_zarr(self._store(), mode="w", zarr_format=2, consolidated=False)
        zarr.open_group(self._store()).attrs.put({"axis_order": order})
        zarr.create_array(
            self._store(),
            name="scene",
            zarr_format=2,
            shape=tuple(sizes.values()),
            dtype=result.dtype,
            attributes=attrs,
            chunks=tuple(min(size, self.plan.chunk) if dim in order[-2:] else 1 for dim, size in sizes.items()),
            fill_value=math.nan if result.nodata is None and not result.is_integer else result.nodata,
            compressors=numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE),
        )
        zarr.consolidate_metadata(self._store())

    def _dimensions(self) -> tuple[dict[str, int], list[str], dict[str, Any]]:
        """Sizes as stored, the order (..., y, x) that filters see, and coordinates. A labelled input keeps its own."""
        result, source = self.plan.result, self.plan.scene.sources[0]
        if (
            isinstance(source, LabelledSource)
            and len(self.plan.scene.sources) == 1
            and not self.plan.filter.output_bands
        ):
            array, window = source.array(), self.plan.scene.window
            *_, rows, columns = ordered_dims(array)
            array = array.isel({rows: slice(window.top, window.bottom), columns: slice(window.left, window.right)})
            coords = {
                str(name): (c.dims, c.values, _without_fill(c.attrs))
                for name, c in array.coords.items()
                if c.size <= _LARGEST_COORDINATE
            }
            return {str(dim): size for dim, size in array.sizes.items()}, list(map(str, ordered_dims(array))), coords
        sizes = {"y": result.height, "x": result.width}
        coords = dict(cf.pixel_centres(result.geometry, result.height, result.width))
        if len(names := [band.name for band in result.bands]) > 1:
            sizes = {"band": len(names)} | sizes
            named = all(names) and len(set(names)) == len(names)
            coords["band"] = ("band", np.array(names) if named else np.arange(1, len(names) + 1), {})
        return sizes, list(sizes), coords

    def _band_attrs(self) -> dict[str, Any]:
        """CF has one value for all bands; bands that differ get a list, under another name."""
        attrs: dict[str, Any] = {}
        for field, shared, listed, default in (
            ("name", "long_name", "long_name", None),
            ("units", "units", "band_units", None),
            ("colour", "colours", "colours", "undefined"),
            ("scale", "scale_factor", "scales", 1),
            ("offset", "add_offset", "offsets", 0),
        ):
            values = [
                getattr(band, field)
                for band in self.plan.result.bands[: len(self.plan.result.bands) // self.plan.result.layers]
            ]
            if len(set(values)) > 1:
                attrs[listed] = values
            elif values[0] != default:
                attrs[shared] = values[0]
        return attrs

    @cached_property
    def _array(self) -> tuple[Any, list[str]]:
        group: Any = zarr.open_group(self._store(), mode="r+", zarr_format=2, use_consolidated=False)
        array = group["scene"]
        return array.with_config({"write_empty_chunks": array.metadata.fill_value is None}), group.attrs["axis_order"]

    def write(self, level: int, box: Box, pixels: Pixels) -> Receipt:
        with storage_errors(self._staged):
            array, order = self._array
        dims = array.attrs["_ARRAY_DIMENSIONS"]
        leading = [array.shape[dims.index(dim)] for dim in order[:-2]]
        stored = stored_values(pixels, self.plan.result).reshape(*leading, *box.shape)
        place = {order[-2]: slice(box.top, box.bottom), order[-1]: slice(box.left, box.right)}
        with storage_errors(self._staged):
            array[tuple(place.get(dim, slice(None)) for dim in dims)] = stored.transpose(
                [order.index(dim) for dim in dims]
            )
        return Receipt(level=level, box=box, has_missing=bool(np.isnan(pixels).any()))

    def publish(self, receipts: Sequence[Receipt], output: Location) -> None:
        names = set(self._staged.files())
        if output.is_local:
            if ".zmetadata" in names or not output.exists():  # else an earlier try has moved it
                move_into_place(self._staged.path, output.path)
            return
        if not names >= set(_LAST_IN):
            raise StorageError(f"{self._staged} has been removed")
        present = set(output.files())
        # Object storage cannot rename. A store is a dataset only while its metadata is there: first out, last in.
        output.delete_files(present & {*_LAST_IN, "zarr.json"})
        output.delete_files(present - names)
        self._staged.copy_files(names - set(_LAST_IN), output)
        for name in _LAST_IN:
            self._staged.copy_files([name], output)


def _without_fill(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if key != "_FillValue"}
