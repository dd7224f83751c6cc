"""Scenes that GDAL reads."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.session import DummySession
from rasterio.windows import Window

from stillscene.filters.errors import InputError
from stillscene.filters.geometry import Box
from stillscene.workers import s3
from stillscene.workers.inputs.scene import Band, Description, Geometry, Record
from stillscene.workers.storage import Location

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


class RasterSource(Record):
    kind: Literal["raster"] = "raster"
    url: str

    def describe(self) -> Description:
        with self._opened() as raster:
            colours = [colour.name for colour in raster.colorinterp]
            facts = zip(raster.descriptions, colours, raster.units, raster.scales, raster.offsets, strict=True)
            return Description(
                height=raster.height,
                width=raster.width,
                dtype=raster.dtypes[0].replace("complex_int16", "complex64"),
                bands=tuple(
                    Band(
                        name=name,
                        colour=colour,
                        units=units or None,
                        scale=scale,
                        offset=offset,
                        tags=raster.tags(index),
                    )
                    for index, (name, colour, units, scale, offset) in enumerate(facts, 1)
                ),
                nodata=raster.nodata,
                geometry=_geometry(raster),
                tags=raster.tags(),
            )

    def read(self, box: Box) -> np.ndarray:
        with self._opened() as raster:
            return raster.read(window=Window.from_slices((box.top, box.bottom), (box.left, box.right)))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        location = Location(self.url)
        options: dict[str, Any] = {"GDAL_CACHEMAX": 64 << 20}
        if not location.is_local:
            # GDAL would otherwise remember a remote file for as long as the worker lives.
            options |= s3.gdal_options() | {
                "CPL_VSIL_CURL_NON_CACHED": "/vsis3/",
                "GDAL_DISABLE_READDIR_ON_OPEN": "TRUE",
            }
        try:
            with (
                rasterio.Env(DummySession(), **options),
                rasterio.open(self.url.replace("s3://", "/vsis3/", 1)) as raster,
            ):
                yield raster
        except RasterioError as error:
            reason = str(error.__cause__ or error).splitlines()[0].rstrip(".")
            raise InputError(f"cannot read {location} ({reason}): check that it is a whole, valid raster") from None


def _geometry(raster: Any) -> Geometry:
    points, points_crs = raster.gcps
    return Geometry(
        crs=raster.crs.to_wkt() if raster.crs else None,
        transform=None if raster.transform.is_identity else tuple(raster.transform)[:6],
        gcps=tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points),
        gcp_crs=points_crs.to_wkt() if points_crs else None,
        rpcs=raster.tags(ns="RPC") or None,
    )
