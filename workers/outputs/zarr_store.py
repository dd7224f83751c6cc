"""Zarr: an xarray dataset whose variable is ``scene``, with any overviews in the groups 1, 2, …"""

import base64
import math
import struct
import warnings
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
from stillscene.workers.outputs.writer import Receipt, Writer, move_into_place
from stillscene.workers.outputs.zarr_layout import layout_of, multiscales, rows_of
from stillscene.workers.planning.band_grid import GAP
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.faults import storage_errors
from stillscene.workers.storage.location import Location

_LAST_IN = {2: ("scene/.zarray", ".zattrs", ".zgroup", ".zmetadata"), 3: ("scene/zarr.json", "zarr.json")}

warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")


class ZarrWriter(Writer):
    def __init__(self, plan: Plan, work: Location) -> None:
        super().__init__(plan, work)
        self._staged, self._opened = work / "whole.zarr", cache(self._open)

    @property
    def levels(self) -> int:
        return self.levels_down_to(self.tile) if self.plan.overviews else 1

    @property
    def _largest_object(self) -> int:
        return self.plan.chunk**2 * np.dtype(self.plan.result.dtype).itemsize

    def _store(self) -> Any:
        return zarr.storage.ObjectStore(self._staged.as_store(writing=self._largest_object))

    def begin(self) -> None:
        with storage_errors(self._staged):
            if self._staged.is_local:
                self._staged.path.mkdir(parents=True, exist_ok=True)
            for level in range(self.levels):
                self._create(level)
            zarr.consolidate_metadata(self._store())

    def is_begun(self) -> bool:
        is_moved = (self.work / "publishing").size() is not None
        return is_moved or all((self._staged / name).size() for name in _LAST_IN[self.plan.zarr_version])

    def _create(self, level: int) -> None:
        import xarray as xr

        (sizes, order, coords, attrs), result = layout_of(self.plan, level), self.plan.result
        group, version = str(level) if level else None, self.plan.zarr_version
        xr.Dataset(coords=coords).to_zarr(self._store(), group=group, mode="w", zarr_format=version, consolidated=False)
        parent = zarr.open_group(self._store(), path=group)
        has_overviews = not level and self.levels > 1
        parent.attrs.put({"axis_order": order} | (multiscales(self.plan, self.levels) if has_overviews else {}))

        def shape_of(side: int) -> tuple[int, ...]:
            return tuple(side if dim in order[-2:] else 1 for dim in sizes)

        # What one task writes is one stored object, so that each has one writer.
        written = (
            self.tile if level else min(self.plan.chunk, -(-max(result.height, result.width) // self.tile) * self.tile)
        )
        fill = math.nan if result.nodata is None and not result.is_integer else result.nodata
        options: dict[str, Any]
        if version == 2:
            attrs["_ARRAY_DIMENSIONS"] = list(sizes)
            options = {"chunks": shape_of(written), "compressors": numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE)}
        else:
            if fill is not None:  # as xarray spells it
                attrs["_FillValue"] = (
                    int(fill) if result.is_integer else base64.b64encode(struct.pack("<d", fill)).decode()
                )
            codec = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
            options = {
                "chunks": shape_of(self.tile),
                "shards": shape_of(written),
                "dimension_names": list(sizes),
                "compressors": codec,
            }
        parent.create_array(
            "scene", shape=tuple(sizes.values()), dtype=result.dtype, attributes=attrs, fill_value=fill, **options
        )

    def _open(self, level: int) -> tuple[Any, list[str], list[str]]:
        """Gives the array, its dimensions, and their order for filters."""
        group: Any = zarr.open_group(self._store(), path=str(level or ""), mode="r+", use_consolidated=False)
        array = group["scene"].with_config(
            {"write_empty_chunks": self.plan.result.nodata is None and self.plan.result.is_integer}
        )
        return (
            array,
            list(array.attrs.get("_ARRAY_DIMENSIONS") or array.metadata.dimension_names),
            group.attrs["axis_order"],
        )

    def write(self, level: int, box: Box, values: Values) -> Receipt:
        with storage_errors(self._staged):
            array, dims, order = self._opened(level)
            leading = [array.shape[dims.index(dim)] for dim in order[:-2]]
            stored = values.stored(self.plan.result)
            if (rows := rows_of(self.plan)) is not None:
                stored, nodata = stored[np.ravel(rows)], self.plan.result.nodata
                if (gaps := np.ravel(rows) == GAP).any():
                    stored[gaps] = np.nan if nodata is None else nodata
            stored = stored.reshape(*leading, *box.shape)
            place = {order[-2]: slice(box.top, box.bottom), order[-1]: slice(box.left, box.right)}
            array[tuple(place.get(dim, slice(None)) for dim in dims)] = stored.transpose(
                [order.index(dim) for dim in dims]
            )
        return Receipt(level=level, box=box, has_missing=bool(np.isnan(values.pixels).any()))

    def publish(self, receipts: Sequence[Receipt], output: Location) -> None:
        names, last_in = set(self._staged.files()), _LAST_IN[self.plan.zarr_version]
        if not names >= set(last_in):
            if output.is_local and output.exists():  # an earlier try has moved it
                return
            raise StorageError(f"{self._staged} has been removed")
        if output.is_local:
            move_into_place(self._staged.path, output.path)
            return
        # Object storage cannot rename. A store is a dataset only while its metadata is there: first out, last in.
        present = set(output.files())
        output.delete_files(present & {*_LAST_IN[2], *_LAST_IN[3]})
        output.delete_files(present - names)
        self._staged.copy_files(names - set(last_in), output)
        for name in last_in:
            self._staged.copy_files([name], output)
