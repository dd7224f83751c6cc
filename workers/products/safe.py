"""Sentinel-1's GRD and SLC, as a SAFE folder."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

from rasterio.crs import CRS

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.messages import WarningNote
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.sentinel_1.border_strip import strip_threshold
from stillscene.workers.inputs.sentinel_1.source import SentinelSource
from stillscene.workers.inputs.sentinel_1.tables import SafeTables, Tables
from stillscene.workers.inputs.stacking import stacked
from stillscene.workers.products.choosing import Listed, chosen, rasters, without_blanks
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location

_CALIBRATIONS = {"SIGMA0": "sigma0", "BETA0": "beta0", "GAMMA": "gamma0"}
_HEADER = {"MISSION_ID": "missionId", "PRODUCT_TYPE": "productType", "MODE": "mode", "SWATH": "swath"}
_TAGS = _HEADER | {
    "ACQUISITION_START_TIME": "startTime",
    "ACQUISITION_STOP_TIME": "stopTime",
    "ORBIT_NUMBER": "absoluteOrbitNumber",
    "ORBIT_DIRECTION": "pass",
    "PIXEL_SPACING": "rangePixelSpacing",
    "LINE_SPACING": "azimuthPixelSpacing",
}


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    if b"<xfdu:XFDU" not in head:
        return None
    files = _files(opener.xml(index), index, opener)
    if not (bands := _bands(files.get("Measurement", []))) or not (selection := _in_own_terms(opener.selection)):
        return None
    wanted = chosen(bands, index, opener := opener.choosing(selection))

    def companion(kind: str, image: Location) -> Location | None:
        ending = f"{image.name.rpartition('.')[0]}.xml"
        return next((file for file in files.get(kind, ()) if file.name.endswith(ending)), None)

    def tables(image: Location) -> SafeTables:
        calibration, noise = (companion(kind, image) for kind in ("Calibration", "Noise"))
        is_wanted = selection.calibrate is not None, selection.subtract_noise or bool(noise and opener.has(noise))
        return SafeTables(
            url=image.url,
            opened_as=opener.opened_as,
            calibration=calibration.url if calibration and is_wanted[0] else None,
            noise=noise.url if noise and is_wanted[1] else None,
        )

    parts = rasters(wanted, opener, "Sentinel-1", {})
    annotations = (companion("Product", band.file) for band in wanted)
    if annotation := next((file for file in annotations if file and opener.has(file)), None):
        parts = _annotated(parts, opener.xml(annotation), opener)
    else:
        opener.notes.append(WarningNote("the product lacks its annotation, so its geometry is only that of its images"))
    like = [band.file for band in bands if band.grid == wanted[0].grid and band.name in ("VV", "HH")]
    has_guide = any(band.file in like for band in wanted) or parts[0].description.is_complex
    guide = next((file for file in like if not has_guide and opener.has(file)), None)
    extra = (opener.raster(guide), tables(guide)) if guide else None
    return [joined(parts, [tables(band.file) for band in wanted], extra, index, opener)]


def _files(manifest: Element, index: Location, opener: Opener) -> dict[str, list[Location]]:
    found: dict[str, list[Location]] = {}
    for each in manifest.iter("dataObject"):
        if kind := re.fullmatch(r"s1Level1(Measurement|Product|Calibration|Noise)Schema", each.get("repID", "")):
            paths = (place.get("href", "") for place in each.iter("fileLocation"))
            found.setdefault(kind[1], []).extend(opener.beside(index, path) for path in paths)
    return found


def _bands(images: Sequence[Location]) -> list[Listed]:
    bands = []
    for file in images:
        found = re.search(r"(?:^|-)([ie]w\d?|s\d|wv\d)-(?:grd-|slc-)?([hv]{2})\b", file.name.lower())
        swath, polarisation = (found[1].upper(), found[2].upper()) if found else (file.name, file.name)
        bands.append(Listed(polarisation, file, swath, {"missing": (0,)}))
    counts = Counter((band.grid, band.name) for band in bands)  # wave mode has many small images in each swath
    numbered = (
        band._replace(grid=f"{band.grid}_{band.file.name.rpartition('.')[0].rpartition('-')[2]}")
        if counts[band.grid, band.name] > 1
        else band
        for band in bands
    )
    return sorted(numbered, key=lambda band: (band.grid, band.name))


def _in_own_terms(selection: Options) -> Options | None:
    """GDAL's names for subdatasets are taken too. It reads the uncalibrated ones itself, and the others wrongly."""
    found = re.fullmatch(r"(UNCALIB|SIGMA0|BETA0|GAMMA):([A-Z\d]+)(?:_([HV]{2}))?:\w+", selection.variable or "")
    if not found:
        return selection
    if found[1] == "UNCALIB" and not (selection.calibrate or selection.subtract_noise):
        return None
    calibration = selection.calibrate or _CALIBRATIONS.get(found[1])
    return selection.model_copy(
        update={"variable": found[2], "bands": found[3] or selection.bands, "calibrate": calibration}
    )


def _annotated(parts: list[Part], annotation: Element, opener: Opener) -> list[Part]:
    points: Any = tuple(
        tuple(float(point.findtext(key, "0")) for key in ("line", "pixel", "longitude", "latitude", "height"))
        for point in annotation.iter("geolocationGridPoint")
    )
    first, stated = parts[0].description, [annotation.findtext(f".//numberOf{each}") for each in ("Lines", "Samples")]
    if all(stated) and stated != [str(first.height), str(first.width)]:
        opener.notes.append(
            WarningNote(f"the images are not of the size that their annotation gives, {'×'.join(map(str, stated))}")
        )
    geometry = Geometry(gcps=points, gcp_crs=CRS.from_epsg(4326).to_wkt()) if points else first.geometry
    tags = without_blanks({tag: annotation.findtext(f".//{key}") for tag, key in _TAGS.items()})
    return [part.described(geometry=geometry, tags=tags) for part in parts]


def joined(
    parts: Sequence[Part], tables: Sequence[Tables], guide: tuple[Part, Tables] | None, index: Location, opener: Opener
) -> Part:
    """Gives the polarisations of one swath as one source. ``guide`` is a co-polarised image that is not among them."""
    selection, whole = opener.selection, stacked(parts)
    images: Any = [part.source for part in parts] + ([guide[0].source] if guide else [])
    tables = [*tables, guide[1]] if guide else tables
    like = (number for number, band in enumerate(whole.bands) if band.name in ("VV", "HH"))
    source = SentinelSource(
        url=index.url,
        shape=whole.shape[1:],
        images=tuple(images),
        tables=tuple(tables),
        bands=len(parts),
        calibration=selection.calibrate,
        guide=next(like, len(parts) if guide else 0),
    )
    for number in range(len(parts)):  # so that a table which is absent or damaged is refused now
        source.gain(number, Box(0, 0, 1, 1))
        if selection.subtract_noise:
            source.noise(number, Box(0, 0, 1, 1))
    if not whole.is_complex and selection.nodata is None:
        source = source.model_copy(
            update={"faint": strip_threshold(source.read_guide, source.shape, tables[source.guide])}
        )
    facts: dict[str, Any] = {} if whole.is_complex else {"quantity": "amplitude"}
    if selection.calibrate:
        opener.notes.append(f"calibrated to {selection.calibrate}")
        facts["tags"] = {"calibration": selection.calibrate}
        if not whole.is_complex:
            whole = whole.model_copy(update={"dtype": "float32", "nodata": None})
            facts |= {"quantity": "intensity", "dtype": "float32", "missing": (), "scale": 1, "offset": 0}
    return Part(index, source, whole).declared(**facts).described(has_mask=whole.has_mask or not whole.is_complex)
