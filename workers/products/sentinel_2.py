"""Sentinel-2 at levels 1C and 2A, as a SAFE folder."""

import re
from xml.etree.ElementTree import Element

from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import ListedBand, open_rasters, wanted_bands
from stillscene.workers.storage.location import Location

_RESOLUTIONS = {  # in the order of the bands' numbers in the metadata
    **{"B01": 60, "B02": 10, "B03": 10, "B04": 10, "B05": 20, "B06": 20, "B07": 20},
    **{"B08": 10, "B8A": 20, "B09": 60, "B10": 60, "B11": 20, "B12": 20},
}
_TAGS = "PRODUCT_URI", "PRODUCT_TYPE", "PROCESSING_BASELINE", "SPACECRAFT_NAME", "PRODUCT_START_TIME"


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    """Open the chosen bands, given the product's metadata or its manifest. Return None for any other file."""
    if b"<xfdu:XFDU" in head and re.search(rb"(?i)sentinel-?2", head):
        index = next(filter(opener.has, map(index.with_name, ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml"))), index)
        if index.suffix != ".xml":
            return None
    elif not re.search(rb"Level-(1C|2A)_User_Product", head):
        return None
    root = opener.xml(index)
    if not (bands := _bands(root, index, opener)):  # before 2017 the granules had to be searched for, which GDAL does
        return None
    if subdataset := re.fullmatch(r"(?:(\d\dm|TCI):)?EPSG_\d+", opener.options.variable or ""):  # GDAL's names
        if subdataset[1] != "TCI":  # refuse an absent file, for which GDAL would read zeros
            wanted_bands(bands, index, opener.with_options(variable=subdataset[1], bands=None))
        return [opener.raster(index, opener.options)]
    tags = {key: root.findtext(f".//{key}") for key in _TAGS} | {"datetime": root.findtext(".//PRODUCT_START_TIME")}
    return open_rasters(wanted_bands(bands, index, opener), opener, "Sentinel-2", tags)


def _bands(root: Element, index: Location, opener: Opener) -> list[ListedBand]:
    """Return the bands in the product's metadata, by resolution and then by wavelength."""
    suffix = ".tif" if root.find(".//*[@imageFormat='GeoTIFF']") is not None else ".jp2"
    bands = []
    for path in (each.text or "" for each in root.iter() if each.tag.startswith("IMAGE_FILE")):
        found = re.search(r"_(B[01]\d|B8A|AOT|WVP|SCL)(?:_(\d\d)m)?$", path)
        if found and (metres := found[2] or _RESOLUTIONS.get(found[1])):
            file = opener.beside(index, path + suffix)
            bands.append(ListedBand(found[1], file, f"{metres}m", _facts(root, found[1])))
    order = [*_RESOLUTIONS, "AOT", "WVP", "SCL"]
    return sorted(bands, key=lambda band: (band.grid, order.index(band.name) if band.name in order else len(order)))


def _facts(root: Element, name: str) -> dict[str, object]:
    """Return the fields of a ``Band`` that the product's metadata declares: quantity, scale, offset and wavelength."""
    if name == "SCL":
        return {"quantity": "flags"}
    kind = "BOA_" if name in _RESOLUTIONS else f"{name}_"
    stated = (each.text for each in root.iter() if re.fullmatch(f"((L2A_)?{kind})?QUANTIFICATION_VALUE", each.tag))
    scale = 1 / float(next(filter(None, stated), 1))
    if name not in _RESOLUTIONS:
        return {"quantity": "other", "scale": scale, "missing": (0,)}
    number = list(_RESOLUTIONS).index(name)
    offset = next((each.text for each in root.iterfind(f".//*[@band_id='{number}']") if "OFFSET" in each.tag), None)
    centre = root.findtext(f".//Spectral_Information[@bandId='{number}']/Wavelength/CENTRAL")
    return {
        "quantity": "optical",
        "missing": (0,),
        "scale": scale,
        "offset": scale * float(offset or 0),
        "tags": {"wavelength": centre, "wavelength_units": "nm"} if centre else {},
    }
