"""SNAP's BEAM-DIMAP: a .dim index beside a .data folder that has an ENVI file for each band."""

from contextlib import suppress
from datetime import datetime
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from rasterio.crs import CRS
from rasterio.errors import CRSError

from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import Listed, chosen, rasters
from stillscene.workers.storage.location import Location

_MOST_POINTS = 21  # along each axis


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    if b"Dimap_Document" not in head or b"BEAM-" not in head:
        return None
    root = opener.xml(index)
    files = {
        each.findtext("BAND_INDEX"): _data_file(path, index, opener)
        for each in root.iterfind("Data_Access/Data_File")
        for path in each.iterfind("DATA_FILE_PATH")
    }
    infos = {each.findtext("BAND_NAME", ""): each for each in root.iterfind("Image_Interpretation/Spectral_Band_Info")}
    bands = [
        Listed(name, files[number], _size(info, root), _facts(info))
        for name, info in infos.items()
        if (number := info.findtext("BAND_INDEX")) in files
    ]
    if computed := [name for name in infos if name not in {band.name for band in bands}]:
        opener.notes.append(f"left out the virtual bands {', '.join(computed)}, which SNAP computes from the others")
    tags = {"PRODUCT_TYPE": root.findtext("Production/PRODUCT_TYPE")}
    with suppress(ValueError):
        began = root.findtext("Production/PRODUCT_SCENE_RASTER_START_TIME", "")
        tags["datetime"] = f"{datetime.strptime(began, '%d-%b-%Y %H:%M:%S.%f').isoformat()}Z"
    parts = rasters(wanted := chosen(bands, index, opener), opener, "BEAM-DIMAP", tags)
    is_full_size = wanted[0].grid == _size(root, root)
    geometry = _mapped(root, infos[wanted[0].name]) or (_tied(root, index, opener) if is_full_size else None)
    return [part.described(geometry=geometry) for part in parts] if geometry else parts


def _data_file(path: Element, index: Location, opener: Opener) -> Location:
    named = path.get("href", "").replace("\\", "/")
    return opener.beside(index, f"{named[:-4]}.img" if named.endswith(".hdr") else named)


def _size(info: Element, root: Element) -> str:
    sides = ("BAND_RASTER_WIDTH", "NCOLS"), ("BAND_RASTER_HEIGHT", "NROWS")
    return "x".join(info.findtext(own) or root.findtext(f"Raster_Dimensions/{shared}", "") for own, shared in sides)


def _facts(info: Element) -> dict[str, Any]:
    facts: dict[str, Any] = {"units": info.findtext("PHYSICAL_UNIT") or None, "tags": {}}
    facts |= {
        "scale": float(info.findtext("SCALING_FACTOR") or 1),
        "offset": float(info.findtext("SCALING_OFFSET") or 0),
    }
    if info.findtext("LOG10_SCALED") == "true":  # the scale and offset give the logarithm, which is what is filtered
        facts |= {"units": f"log10({facts['units'] or 1})", "quantity": "optical"}
    if info.findtext("NO_DATA_VALUE_USED") == "true" and np.isfinite(
        nodata := float(info.findtext("NO_DATA_VALUE") or 0)
    ):
        facts["missing"] = (nodata,)
    if info.findtext("FLAG_CODING_NAME") or info.findtext("INDEX_CODING_NAME"):
        facts["quantity"] = "flags"
    elif centre := float(info.findtext("BAND_WAVELEN") or 0):
        facts |= {"quantity": "optical", "tags": {"wavelength": f"{centre:g}", "wavelength_units": "nm"}}
    return facts


def _mapped(root: Element, info: Element) -> Geometry | None:
    """The ENVI headers round the transform, and know few projections."""
    wkt = root.findtext("Coordinate_Reference_System/WKT")
    stated = info.findtext("IMAGE_TO_MODEL_TRANSFORM") or root.findtext("Geoposition/IMAGE_TO_MODEL_TRANSFORM")
    if wkt and stated:
        with suppress(CRSError):
            a, d, b, e, c, f = map(float, stated.split(","))  # Java's order
            return Geometry(crs=CRS.from_wkt(wkt.strip()).to_wkt(), transform=(a, b, c, d, e, f))
    return None


def _tied(root: Element, index: Location, opener: Opener) -> Geometry | None:
    """Gives control points from the tie points of a scene in the radar's own geometry."""
    infos = {each.findtext("TIE_POINT_GRID_NAME"): each for each in root.iterfind(".//Tie_Point_Grid_Info")}
    grids = []
    for name in "longitude", "latitude":
        number = infos[name].findtext("TIE_POINT_GRID_INDEX", "") if name in infos else ""
        path = root.find(f".//Tie_Point_Grid_File[TIE_POINT_GRID_INDEX='{int(number or -1)}']/TIE_POINT_GRID_FILE_PATH")
        if path is None or not opener.has(file := _data_file(path, index, opener)):
            return None
        part = opener.raster(file)
        opener.texts.append(file)
        grids.append(next(part.source.read([Box.of(part.description.shape)]))[0])
    top, left, down, across = (
        float(infos["latitude"].findtext(key, "")) for key in ("OFFSET_Y", "OFFSET_X", "STEP_Y", "STEP_X")
    )
    rows, columns = (
        np.unique(np.linspace(0, count - 1, _MOST_POINTS).astype(int)).tolist() for count in grids[0].shape
    )
    points = tuple(
        (top + row * down, left + column * across, float(grids[0][row, column]), float(grids[1][row, column]), 0.0)
        for row, column in product(rows, columns)
    )
    return Geometry(gcps=points, gcp_crs=CRS.from_epsg(4326).to_wkt())
