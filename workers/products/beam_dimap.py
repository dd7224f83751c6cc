"""SNAP's BEAM-DIMAP: a .dim index beside a .data folder that has an ENVI file for each band."""

from contextlib import suppress
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from rasterio.crs import CRS
from rasterio.errors import CRSError

from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import ListedBand, open_rasters, wanted_bands
from stillscene.workers.products.control_points import spread_indices, wgs84_geometry
from stillscene.workers.storage.location import Location


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    """Open the chosen bands of a .dim file. Return None if ``head``, its first bytes, shows another format."""
    if b"Dimap_Document" not in head or b"BEAM-" not in head:
        return None
    root = opener.xml(index)
    infos = {each.findtext("BAND_NAME", ""): each for each in root.iterfind("Image_Interpretation/Spectral_Band_Info")}
    wanted = wanted_bands(_stored_bands(root, infos, index, opener), index, opener)
    tags = {"PRODUCT_TYPE": root.findtext("Production/PRODUCT_TYPE")}
    with suppress(ValueError):
        began = root.findtext("Production/PRODUCT_SCENE_RASTER_START_TIME", "")
        tags["datetime"] = f"{datetime.strptime(began, '%d-%b-%Y %H:%M:%S.%f').isoformat()}Z"
    parts = open_rasters(wanted, opener, "BEAM-DIMAP", tags)
    is_full_size = wanted[0].grid == _size(root, root)
    geometry = _map_geometry(root, infos[wanted[0].name]) or (is_full_size and _tie_point_geometry(root, index, opener))
    return [part.described(geometry=geometry) for part in parts] if geometry else parts


def _stored_bands(root: Element, infos: dict[str, Element], index: Location, opener: Opener) -> list[ListedBand]:
    """Return the bands that have a file, and note the virtual ones that are left out."""
    files = {
        each.findtext("BAND_INDEX"): _data_file(path, index, opener)
        for each in root.iterfind("Data_Access/Data_File")
        for path in each.iterfind("DATA_FILE_PATH")
    }
    by_name = {name: files.get(info.findtext("BAND_INDEX")) for name, info in infos.items()}
    if virtual := [name for name, file in by_name.items() if not file]:
        opener.notes.append(f"left out the virtual bands {', '.join(virtual)}, which SNAP computes from the others")
    return [
        ListedBand(name, file, _size(infos[name], root), _facts(infos[name])) for name, file in by_name.items() if file
    ]


def _data_file(path: Element, index: Location, opener: Opener) -> Location:
    """Return the ENVI data file whose header an element of the index names."""
    named = path.get("href", "").replace("\\", "/")
    return opener.beside(index, f"{named[:-4]}.img" if named.endswith(".hdr") else named)


def _size(info: Element, root: Element) -> str:
    """Return a band's size as WIDTHxHEIGHT, which is the name of its grid."""
    sides = ("BAND_RASTER_WIDTH", "NCOLS"), ("BAND_RASTER_HEIGHT", "NROWS")
    return "x".join(info.findtext(own) or root.findtext(f"Raster_Dimensions/{shared}", "") for own, shared in sides)


def _facts(info: Element) -> dict[str, Any]:
    """Return the fields of a ``Band`` that a Spectral_Band_Info element declares."""
    facts: dict[str, Any] = {"units": info.findtext("PHYSICAL_UNIT") or None, "tags": {}}
    facts["scale"] = float(info.findtext("SCALING_FACTOR") or 1)
    facts["offset"] = float(info.findtext("SCALING_OFFSET") or 0)
    if info.findtext("LOG10_SCALED") == "true":  # the scale and offset give the logarithm, which is what is filtered
        facts |= {"units": f"log10({facts['units'] or 1})", "quantity": "optical"}
    nodata = float(info.findtext("NO_DATA_VALUE") or 0) if info.findtext("NO_DATA_VALUE_USED") == "true" else np.nan
    if np.isfinite(nodata):
        facts["missing"] = (nodata,)
    if info.findtext("FLAG_CODING_NAME") or info.findtext("INDEX_CODING_NAME"):
        facts["quantity"] = "flags"
    elif centre := float(info.findtext("BAND_WAVELEN") or 0):
        facts |= {"quantity": "optical", "tags": {"wavelength": f"{centre:g}", "wavelength_units": "nm"}}
    return facts


def _map_geometry(root: Element, info: Element) -> Geometry | None:
    """Return the CRS and transform in the index, if any. The ENVI headers round them, and know few projections."""
    wkt = root.findtext("Coordinate_Reference_System/WKT")
    stated = info.findtext("IMAGE_TO_MODEL_TRANSFORM") or root.findtext("Geoposition/IMAGE_TO_MODEL_TRANSFORM")
    if wkt and stated:
        with suppress(CRSError):
            a, d, b, e, c, f = map(float, stated.split(","))  # Java's order
            return Geometry(crs=CRS.from_wkt(wkt.strip()).to_wkt(), transform=(a, b, c, d, e, f))
    return None


def _tie_point_geometry(root: Element, index: Location, opener: Opener) -> Geometry | None:
    """Return ground control points from the tie-point grids of a scene in radar geometry, if it has them."""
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
    keys = "OFFSET_Y", "OFFSET_X", "STEP_Y", "STEP_X"
    top, left, down, across = (float(infos["latitude"].findtext(key, "")) for key in keys)
    return wgs84_geometry(
        (top + row * down, left + column * across, grids[0][row, column], grids[1][row, column], 0)
        for row, column in spread_indices(grids[0].shape)
    )
