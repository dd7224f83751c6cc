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
from stillscene.workers.inputs import cf
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.outputs.values import stored_values
from stillscene.workers.outputs.writer import Receipt, Writer, already_exists, move_into_place
from stillscene.workers.storage import Location

_ROOT_METADATA = [".zattrs", ".zgroup", ".zmetadata"]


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
            array = source.array()
            coords = {str(name): (c.dims, c.values, c.attrs) for name, c in array.coords.items()}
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
            ("scale", "scale_factor", "scales", 1),
            ("offset", "add_offset", "offsets", 0),
        ):
            values = [getattr(band, field) for band in self.plan.result.bands]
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
        array, order = self._array
        dims = array.attrs["_ARRAY_DIMENSIONS"]
        leading = [array.shape[dims.index(dim)] for dim in order[:-2]]
        stored = stored_values(pixels, self.plan.result).reshape(*leading, *box.shape)
        place = {order[-2]: slice(box.top, box.bottom), order[-1]: slice(box.left, box.right)}
        array[tuple(place.get(dim, slice(None)) for dim in dims)] = stored.transpose([order.index(dim) for dim in dims])
        return Receipt(level=level, box=box, has_missing=bool(np.isnan(pixels).any()))

    def publish(self, receipts: Sequence[Receipt], output: Location, overwrite: bool) -> None:
        if output.is_local:
            return move_into_place(self._staged.path, output.path, overwrite)
        # Object storage cannot rename. A store is a dataset only while its metadata is there: first out, last in.
        if output.exists():
            if not overwrite:
                raise already_exists(output)
            for name in [*_ROOT_METADATA, "zarr.json", "scene/.zarray"]:
                (output / name).delete()
            output.delete()
        last = ["scene/.zarray", *_ROOT_METADATA]
        self._staged.copy_files([name for name in self._staged.files() if name not in last], output)
        for name in last:
            self._staged.copy_files([name], output)
        return None
