"""Zarr: an xarray dataset whose variable is ``scene``, with any overviews in the groups 1, 2, …"""

import math
import struct
import warnings
from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from stillscene.filters.core.geometry import Box
from stillscene.workers.errors import StorageError
from stillscene.workers.outputs.values import Values
from stillscene.workers.outputs.writer import Receipt, Writer
from stillscene.workers.outputs.zarr_layout import Layout, bands_by_date, layout_of, multiscales
from stillscene.workers.planning.band_grid import GAP
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.faults import storage_errors
from stillscene.workers.storage.location import Location

# The files that make a folder a dataset, for each version of Zarr, in the order in which they are published.
_METADATA = {2: ("scene/.zarray", ".zattrs", ".zgroup", ".zmetadata"), 3: ("scene/zarr.json", "zarr.json")}

warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")


class ZarrWriter(Writer):
    """A writer of Zarr. It fills a store in the work folder, and publishes that by moving or copying it."""

    def __init__(self, plan: Plan, work: Location) -> None:
        super().__init__(plan, work)
        self._staged = work / "whole.zarr"
        self._opened = cache(self._open)

    def _store(self) -> Any:
        """Return the staged folder as a Zarr store, for objects of up to one band of a chunk."""
        largest_object = self.plan.chunk**2 * np.dtype(self.plan.result.dtype).itemsize
        return zarr.storage.ObjectStore(self._staged.as_store(writing=largest_object))

    def begin(self) -> None:
        with storage_errors(self._staged):
            self._staged.make_directory()
            for level in range(self.levels):
                layout = layout_of(self.plan, level)
                self._create_array(self._create_group(level, layout), level, layout)
            zarr.consolidate_metadata(self._store())

    def is_begun(self) -> bool:
        is_moved = (self.work / "publishing").size() is not None
        return is_moved or all((self._staged / name).size() for name in _METADATA[self.plan.zarr_version])

    def _create_group(self, level: int, layout: Layout) -> zarr.Group:
        """Write the group of one level with its coordinates, and return it."""
        import xarray as xr

        path, version = str(level) if level else None, self.plan.zarr_version
        dataset = xr.Dataset(coords=layout.coords)
        dataset.to_zarr(self._store(), group=path, mode="w", zarr_format=version, consolidated=False)
        group = zarr.open_group(self._store(), path=path)
        has_overviews = not level and self.levels > 1
        group.attrs.put({"axis_order": layout.order} | (multiscales(self.plan, self.levels) if has_overviews else {}))
        return group

    def _create_array(self, group: zarr.Group, level: int, layout: Layout) -> None:
        """Create the empty variable of one level. What one task writes is one stored object, so each has one writer."""
        (sizes, order, _, attrs), result = layout, self.plan.result

        def shape_of(side: int) -> tuple[int, ...]:
            return tuple(side if dim in order[-2:] else 1 for dim in sizes)

        scene_side = math.ceil(max(result.height, result.width) / self.tile) * self.tile
        written = shape_of(self.tile if level else min(self.plan.chunk, scene_side))
        fill = math.nan if result.nodata is None and not result.is_integer else result.nodata
        options: dict[str, Any] = {"shape": tuple(sizes.values()), "dtype": result.dtype, "fill_value": fill}
        if self.plan.zarr_version == 2:
            attrs["_ARRAY_DIMENSIONS"] = list(sizes)
            options |= {"chunks": written, "compressors": numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE)}
        else:
            if fill is not None:  # xarray spells a float as its bytes in base 64
                attrs["_FillValue"] = int(fill) if result.is_integer else b64encode(struct.pack("<d", fill)).decode()
            options |= {"chunks": shape_of(self.tile), "shards": written, "dimension_names": list(sizes)}
            options["compressors"] = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
        group.create_array("scene", attributes=attrs, **options)

    def _open(self, level: int) -> tuple[Any, list[str], list[str]]:
        """Return the array of a level, its dimensions as stored, and their order as filters see them."""
        group: Any = zarr.open_group(self._store(), path=str(level or ""), mode="r+", use_consolidated=False)
        has_no_fill_value = self.plan.result.nodata is None and self.plan.result.is_integer
        array = group["scene"].with_config({"write_empty_chunks": has_no_fill_value})
        dims = array.attrs.get("_ARRAY_DIMENSIONS") or array.metadata.dimension_names
        return array, list(dims), group.attrs["axis_order"]

    def write(self, level: int, box: Box, values: Values) -> Receipt:
        with storage_errors(self._staged):
            array, dims, order = self._opened(level)
            leading = [array.shape[dims.index(dim)] for dim in order[:-2]]
            stored = self._date_by_date(values.stored(self.plan.result)).reshape(*leading, *box.shape)
            spans = {order[-2]: slice(box.top, box.bottom), order[-1]: slice(box.left, box.right)}
            region = tuple(spans.get(dim, slice(None)) for dim in dims)
            array[region] = stored.transpose([order.index(dim) for dim in dims])
        return Receipt(level=level, box=box, has_missing=bool(np.isnan(values.pixels).any()))

    def _date_by_date(self, stored: np.ndarray) -> np.ndarray:
        """Return (band, y, x) values in the order of the array's leading axes, with nodata for a band a date lacks."""
        if (rows := bands_by_date(self.plan)) is None:
            return stored
        stored, gaps = stored[np.ravel(rows)], np.ravel(rows) == GAP
        if gaps.any():
            stored[gaps] = np.nan if self.plan.result.nodata is None else self.plan.result.nodata
        return stored

    def publish(self, receipts: Sequence[Receipt], output: Location) -> None:
        names, metadata = set(self._staged.files()), _METADATA[self.plan.zarr_version]
        if not names >= set(metadata):
            if output.can_rename and output.exists():  # an earlier try has moved it
                return
            raise StorageError(f"{self._staged} has been removed")
        if output.can_rename:
            self._staged.move_to(output)
            return
        # Object storage cannot rename. The metadata goes first and comes last, so nobody opens half a result.
        present = set(output.files())
        output.delete_files(present & {*_METADATA[2], *_METADATA[3]})
        output.delete_files(present - names)
        self._staged.copy_files(names - set(metadata), output)
        for name in metadata:
            self._staged.copy_files([name], output)
