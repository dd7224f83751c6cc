"""A STAC item for a result."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
from rasterio._err import CPLE_BaseError
from rasterio.control import GroundControlPoint
from rasterio.errors import RasterioError
from rasterio.rpc import RPC
from rasterio.transform import Affine, xy
from rasterio.warp import transform_geom

from stillscene.workers.inputs.description import Description
from stillscene.workers.planning.plan import Plan

MEDIA_TYPES = {"cog": "image/tiff; application=geotiff; profile=cloud-optimized", "zarr": "application/vnd+zarr"}
_DATE_TAGS = (
    "datetime",
    "ACQUISITION_START_TIME",
    "time_coverage_start",
    "NITF_IDATIM",
    "IMAGING_DATE",
    "TIFFTAG_DATETIME",
)


def make_item(plan: Plan, name: str, sidecars: dict[str, str]) -> dict[str, Any]:
    """Gives the item of the result ``name``, whose assets lie beside it.

    Without a date in the scene's tags, it is dated by the processing.
    """
    now, footprint = datetime.now(UTC), _footprint(plan.result)
    properties = {
        "datetime": (_acquired(plan.result) or now).isoformat(),
        "created": now.isoformat(),
        "stillscene:recipe": plan.provenance,
    }
    assets = {
        "scene": {"href": f"./{name}", "type": MEDIA_TYPES[plan.format], "roles": ["data"]},
        "report": {"href": f"./{sidecars['report']}", "type": "application/json", "roles": ["metadata"]},
        "quicklook": {"href": f"./{sidecars['quicklook']}", "type": "image/png", "roles": ["overview"]},
    }
    item: dict[str, Any] = {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": name.rpartition(".")[0] or name,
        "geometry": footprint,
    }
    if footprint:
        # A footprint across the antimeridian is in two parts, and its box runs from the eastern one to the western.
        rings = [
            np.array(polygon[0])
            for polygon in (
                footprint["coordinates"] if footprint["type"] == "MultiPolygon" else [footprint["coordinates"]]
            )
        ]
        latitudes = np.concatenate(rings)[:, 1]
        item["bbox"] = [
            max(ring[:, 0].min() for ring in rings),
            latitudes.min(),
            min(ring[:, 0].max() for ring in rings),
            latitudes.max(),
        ]
    return item | {"properties": properties, "links": [], "assets": assets}


def _footprint(scene: Description) -> dict[str, Any] | None:
    geometry = scene.geometry
    mapping: Any
    if geometry.transform and geometry.crs:
        mapping, crs = Affine(*geometry.transform), geometry.crs
    elif geometry.gcps and geometry.gcp_crs:
        mapping, crs = [GroundControlPoint(*point) for point in geometry.gcps], geometry.gcp_crs
    elif geometry.rpcs:
        mapping, crs = RPC.from_gdal(geometry.rpcs), "EPSG:4326"
    else:
        return None
    with suppress(CPLE_BaseError, RasterioError, ValueError):  # such as a local CRS
        rows, columns = [0, scene.height, scene.height, 0], [0, 0, scene.width, scene.width]
        x, y = map(np.array, xy(mapping, rows, columns, [getattr(mapping, "height_off", 0)] * 4, offset="ul"))
        ring = np.column_stack([x, y])[:: 1 if np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) > 0 else -1].tolist()
        if np.isfinite(ring).all():
            return transform_geom(crs, "EPSG:4326", {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}, precision=7)
    return None


def _acquired(scene: Description) -> datetime | None:
    for key in _DATE_TAGS:
        digits = re.sub(r"\D", "", str(scene.tags.get(key, "")))
        with suppress(ValueError):
            return datetime.strptime(digits[:14].ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    return None
