"""Sentinel-1's GRD and SLC, as a SAFE folder."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

from stillscene.filters.core.messages import WarningNote
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.sentinel_1.tables import SafeTables
from stillscene.workers.products.choosing import ListedBand, open_rasters, wanted_bands, without_blanks
from stillscene.workers.products.control_points import wgs84_geometry
from stillscene.workers.products.swath import CO_POLARISED, swath_part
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
    """Open one swath of a manifest.safe. Return None for another format, or if GDAL is to read it."""
    if b"<xfdu:XFDU" not in head:
        return None
    files = _files(opener.xml(index), index, opener)
    bands = _bands(files.get("Measurement", []))
    changes = _options_for_subdataset(opener.options)
    if not bands or changes is None:
        return None
    opener = opener.with_options(**changes)
    wanted = wanted_bands(bands, index, opener)
    parts = open_rasters(wanted, opener, "Sentinel-1", {})
    annotations = (_companion(files, "Product", band.file) for band in wanted)
    is_subtracted = None
    if found := next(filter(opener.has, filter(None, annotations)), None):
        annotation = opener.xml(found)
        parts, is_subtracted = _annotated(parts, annotation, opener), _is_noise_subtracted(annotation)
    else:
        opener.notes.append(WarningNote("the product lacks its annotation, so its geometry is only that of its images"))
    guide = None if parts[0].description.is_complex else _extra_guide(bands, wanted, opener)
    extra = (opener.raster(guide), _tables(files, guide, is_subtracted, opener)) if guide else None
    tables = [_tables(files, band.file, is_subtracted, opener) for band in wanted]
    return [swath_part(parts, tables, extra, index, opener)]


def _is_noise_subtracted(annotation: Element) -> bool | None:
    """Tell whether the processor subtracted the thermal noise from the product's images, or None if it does not say."""
    stated = annotation.findtext(".//thermalNoiseCorrectionPerformed", "").strip().lower()
    return {"true": True, "1": True, "false": False, "0": False}.get(stated)


def _companion(files: dict[str, list[Location]], kind: str, image: Location) -> Location | None:
    """Return an image's annotation of one ``kind``, or None if the manifest lists none."""
    ending = f"{image.name.rpartition('.')[0]}.xml"
    return next((file for file in files.get(kind, ()) if file.name.endswith(ending)), None)


def _tables(
    files: dict[str, list[Location]], image: Location, is_subtracted: bool | None, opener: Opener
) -> SafeTables:
    """Return an image's tables that the options need. A noise table that exists also serves to find the strip."""
    calibration, noise = _companion(files, "Calibration", image), _companion(files, "Noise", image)
    calibration_url = calibration.url if calibration and opener.options.calibrate else None
    is_needed = opener.options.subtract_noise and not is_subtracted
    noise_url = noise.url if noise and (is_needed or opener.has(noise)) else None
    return SafeTables(
        url=image.url,
        opened_as=opener.opened_as,
        calibration=calibration_url,
        noise=noise_url,
        is_subtracted=is_subtracted,
    )


def _extra_guide(bands: list[ListedBand], wanted: list[ListedBand], opener: Opener) -> Location | None:
    """Return a co-polarised image of the swath in which to find the border strip, unless one is already wanted."""
    files = [band.file for band in bands if band.grid == wanted[0].grid and band.name in CO_POLARISED]
    return None if any(band.file in files for band in wanted) else next(filter(opener.has, files), None)


def _files(manifest: Element, index: Location, opener: Opener) -> dict[str, list[Location]]:
    """Return the files in a manifest by their kind: Measurement, Product, Calibration or Noise."""
    found: dict[str, list[Location]] = {}
    for each in manifest.iter("dataObject"):
        if kind := re.fullmatch(r"s1Level1(Measurement|Product|Calibration|Noise)Schema", each.get("repID", "")):
            paths = (place.get("href", "") for place in each.iter("fileLocation"))
            found.setdefault(kind[1], []).extend(opener.beside(index, path) for path in paths)
    return found


def _bands(images: Sequence[Location]) -> list[ListedBand]:
    """Return a band for each image, named after its polarisation, with its swath as its grid."""
    bands = []
    for file in images:
        found = re.search(r"(?:^|-)([ie]w\d?|s\d|wv\d)-(?:grd-|slc-)?([hv]{2})\b", file.name.lower())
        swath, polarisation = (found[1].upper(), found[2].upper()) if found else (file.name, file.name)
        bands.append(ListedBand(polarisation, file, swath, {"missing": (0,)}))
    counts = Counter((band.grid, band.name) for band in bands)  # wave mode has many small images in each swath
    for position, band in enumerate(bands):
        if counts[band.grid, band.name] > 1:
            bands[position] = band._replace(grid=f"{band.grid}_{band.file.name.rpartition('.')[0].rpartition('-')[2]}")
    return sorted(bands, key=lambda band: (band.grid, band.name))


def _options_for_subdataset(options: Options) -> dict[str, Any] | None:
    """Return the options to change if ``variable`` is GDAL's name for a subdataset, such as SIGMA0:IW2_VV:INTENSITY.

    Return None if GDAL is to read it. GDAL reads the uncalibrated subdatasets correctly, but not the others.
    """
    found = re.fullmatch(r"(UNCALIB|SIGMA0|BETA0|GAMMA):([A-Z\d]+)(?:_([HV]{2}))?:\w+", options.variable or "")
    if not found:
        return {}
    if found[1] == "UNCALIB" and not (options.calibrate or options.subtract_noise):
        return None
    calibration = options.calibrate or _CALIBRATIONS.get(found[1])
    return {"variable": found[2], "bands": found[3] or options.bands, "calibrate": calibration}


def _annotated(parts: list[Part], annotation: Element, opener: Opener) -> list[Part]:
    """Return the parts with the annotation's ground control points and tags. Warn if it gives another size."""
    keys = "line", "pixel", "longitude", "latitude", "height"
    points = [[point.findtext(key, "0") for key in keys] for point in annotation.iter("geolocationGridPoint")]
    first = parts[0].description
    stated = [annotation.findtext(f".//numberOf{each}", "") for each in ("Lines", "Samples")]
    if all(stated) and stated != [str(first.height), str(first.width)]:
        warning = f"the images are not of the size that their annotation gives, {'×'.join(stated)}"
        opener.notes.append(WarningNote(warning))
    geometry = wgs84_geometry(points) if points else first.geometry
    tags = without_blanks({tag: annotation.findtext(f".//{key}") for tag, key in _TAGS.items()})
    return [part.described(geometry=geometry, tags=tags) for part in parts]
