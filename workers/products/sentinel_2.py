"""Sentinel-2 at levels 1C and 2A, as a SAFE folder."""

import re
from xml.etree.ElementTree import Element

from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import Listed, chosen, rasters
from stillscene.workers.storage.location import Location

_RESOLUTIONS = {  # in the order of the bands' numbers in the metadata
    **{"B01": 60, "B02": 10, "B03": 10, "B04": 10, "B05": 20, "B06": 20, "B07": 20},
    **{"B08": 10, "B8A": 20, "B09": 60, "B10": 60, "B11": 20, "B12": 20},
}
_TAGS = "PRODUCT_URI", "PRODUCT_TYPE", "PROCESSING_BASELINE", "SPACECRAFT_NAME", "PRODUCT_START_TIME"


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    if b"<xfdu:XFDU" in head:
        own = (index.with_name(f"MTD_MSIL{level}.xml") for level in ("2A", "1C"))
        if not re.search(rb"(?i)sentinel-?2", head) or (index := next(filter(opener.has, own), index)).suffix != ".xml":
            return None
    elif not re.search(rb"Level-(1C|2A)_User_Product", head):
        return None
    root = opener.xml(index)
    paths = [each.text or "" for each in root.iter() if each.tag.startswith("IMAGE_FILE")]
    suffix = ".tif" if root.find(".//*[@imageFormat='GeoTIFF']") is not None else ".jp2"
    bands = [
        Listed(
            found[1],
            opener.beside(index, path + suffix),
            f"{found[2] or _RESOLUTIONS[found[1]]}m",
            _facts(root, found[1]),
        )
        for path in paths
        if (found := re.search(r"_(B[01]\d|B8A|AOT|WVP|SCL)(?:_(\d\d)m)?$", path))
        and (found[2] or found[1] in _RESOLUTIONS)
    ]
    order = [*_RESOLUTIONS, "AOT", "WVP", "SCL"]
    bands.sort(key=lambda band: (band.grid, order.index(band.name) if band.name in order else len(order)))
    if not bands:  # before 2017 the granules had to be searched for, which GDAL does
        return None
    if found := re.fullmatch(r"(?:(\d\dm|TCI):)?EPSG_\d+", opener.selection.variable or ""):  # as GDAL names them
        of_grid = opener.selection.model_copy(update={"variable": found[1], "bands": None})
        if found[1] != "TCI":
            chosen(bands, index, opener.choosing(of_grid))  # it would read zeros for a file that is absent
        return [opener.raster(index, opener.selection)]
    tags = {key: root.findtext(f".//{key}") for key in _TAGS}
    return rasters(chosen(bands, index, opener), opener, "Sentinel-2", tags | {"datetime": tags["PRODUCT_START_TIME"]})


def _facts(root: Element, name: str) -> dict[str, object]:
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
