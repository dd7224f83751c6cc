"""A STAC item, whose images are its assets."""

import json
import math
import re
from typing import Any
from urllib.parse import unquote

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import ANCILLARY
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.references import text_of
from stillscene.workers.inputs.stacking import is_one_grid
from stillscene.workers.products.choosing import ListedBand, wanted_bands, without_blanks
from stillscene.workers.storage.location import Location

_MASK_ROLES = r".*mask|cloud(-shadow)?|snow-ice|land-water|saturation|terrain-occlusion"
_FOR_VIEWING = {"thumbnail", "overview", "visual", "graphic"}


def is_item(file: Location) -> bool:
    """Tell whether a file looks like a STAC item. The guard has not seen it, so nothing of it is ever shown."""
    return 0 < (file.size() or 0) < 1 << 22 and all(word in text_of(file) for word in (b'"assets"', b'"Feature"'))


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    """Open the chosen assets of a STAC item. Return None for any other file."""
    if not (item := _item_in(index, head, opener)):
        return None
    assets = {key: asset for key, asset in item["assets"].items() if _is_image(key, asset, item["assets"])}
    if not assets:
        raise InputError(f"{index} has no GeoTIFF or JPEG 2000 asset: give the asset's own address")
    files = _files(assets, index, opener)
    bands = [ListedBand(_name(key, asset), files[key], facts=_facts(key, asset)) for key, asset in assets.items()]
    if len({band.name for band in bands}) < len(bands):
        bands = [band._replace(name=key) for band, key in zip(bands, assets, strict=True)]
    opened = {band.file: opener.raster(band.file) for band in bands if opener.has(band.file)}
    by_file = {files[key]: asset for key, asset in assets.items()}
    properties = item.get("properties", {})
    tags = without_blanks({"datetime": properties.get("datetime") or properties.get("start_datetime")})
    wanted = wanted_bands(_by_grid(bands, opened), index, opener)
    parts = (_declared(opened[band.file], band, by_file[band.file]) for band in wanted)
    return [part.described(stored_as="STAC item", tags=part.description.tags | tags) for part in parts]


def _item_in(index: Location, head: bytes, opener: Opener) -> dict[str, Any] | None:
    """Return the item in a JSON file, alone or as the only feature. Raise ``InputError`` if it stands for many."""
    if not re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', head):
        return None
    document = json.loads(opener.text(index))
    if document.get("type") in ("Collection", "Catalog") or len(document.get("features", ())) > 1:
        raise InputError(f"{index} is a STAC {document['type']}: give one of its items")
    item = next(iter(document.get("features", ())), document)
    return item if "assets" in item else None


def _is_image(key: str, asset: dict[str, Any], assets: dict[str, Any]) -> bool:
    """Tell whether an asset is a GeoTIFF or JPEG 2000, and neither a preview nor another asset's JPEG 2000 twin."""
    has_raster_type = re.search(r"(?i)tiff|jp2", asset.get("type", ""))
    is_raster = has_raster_type or re.search(r"(?i)\.(tiff?|jp2)($|\?)", asset["href"])
    is_twin = key.endswith("-jp2") and key.removesuffix("-jp2") in assets
    return bool(is_raster) and not is_twin and not _FOR_VIEWING & {key.removesuffix("-jp2"), *asset.get("roles", ())}


def _files(assets: dict[str, Any], index: Location, opener: Opener) -> dict[str, Location]:
    """Return each asset's file by its key.

    An item that was downloaded with its assets still has their remote URLs. If any lies beside it, none is fetched.
    """
    remote = {key: Location.parse(asset["href"]) for key, asset in assets.items() if "://" in asset["href"]}
    named = (lambda href: href) if index.is_http else unquote
    files = {key: opener.beside(index, named(asset["href"])) for key, asset in assets.items() if key not in remote}
    copies = {key: opener.beside(index, named(file.name)) for key, file in remote.items()}
    if not index.is_http and any(map(opener.has, copies.values())):
        return files | copies
    return files | {key: opener.reached(file) for key, file in remote.items()}


def _declared(part: Part, listed: ListedBand, asset: dict[str, Any]) -> Part:
    """Return an asset's part with what the item declares of its band, or of each of its several bands."""
    if len(part.description.bands) == 1:
        return part.declared(name=listed.name, **listed.facts)
    bands = []
    for number, band in enumerate(part.description.bands):
        name = _band_of(asset, number).get("name") or band.name or f"{listed.name} {number + 1}"
        bands.append(band.model_copy(update={"name": name} | _facts(listed.name, asset, number)))
    return part.described(bands=tuple(bands))


def _band_of(asset: dict[str, Any], number: int) -> dict[str, Any]:
    """Return what any version of STAC or its extensions says of one band of an asset, without the keys' prefixes."""
    lists = (asset.get(key, []) for key in ("eo:bands", "raster:bands", "bands"))
    entries = (entry for each in lists for entry in each[number : number + 1] if isinstance(entry, dict))
    return {key.rpartition(":")[2]: value for each in (asset, *entries) for key, value in each.items()}


def _name(key: str, asset: dict[str, Any]) -> str:
    """Return an asset's name as a band: its polarisation if it has just one, or else its key."""
    polarisations = list(asset.get("sar:polarizations") or ())
    return polarisations[0] if len(polarisations) == 1 else re.sub(r"(?i)\.(tiff?|jp2)$", "", key)


def _facts(key: str, asset: dict[str, Any], number: int = 0) -> dict[str, Any]:
    """Return the fields of a ``Band`` that the item declares for one band of an asset."""
    band = _band_of(asset, number)
    facts: dict[str, Any] = {name: float(band[name]) for name in ("scale", "offset") if name in band}
    if isinstance(band.get("nodata"), int | float) and not math.isnan(band["nodata"]):
        facts["missing"] = (band["nodata"],)
    if centre := band.get("center_wavelength"):
        facts |= {"quantity": "optical", "tags": {"wavelength": str(centre), "wavelength_units": "um"}}
    return facts | without_blanks({"units": band.get("unit"), "quantity": _ancillary_quantity(_name(key, asset), band)})


def _ancillary_quantity(name: str, band: dict[str, Any]) -> str | None:
    """Return the quantity of a band that its classes, roles or name show to be no image, or else None."""
    if {"classes", "bitfields"} & {*band} or any(re.fullmatch(_MASK_ROLES, role) for role in band.get("roles", ())):
        return "flags"
    named = next((clue.quantity for clue in words.clues(Band(name=name), False) if clue.is_firm), None)
    return named if named in ANCILLARY else None


def _by_grid(bands: list[ListedBand], opened: dict[Location, Part]) -> list[ListedBand]:
    """Return the bands with their grids, each named after its pixel size. An absent band is listed on every grid."""
    grids: dict[str, list[Location]] = {}
    for file, (_, _, own) in opened.items():
        alike = (
            name
            for name, (first, *_) in grids.items()
            if (other := opened[first].description).shape[1:] == own.shape[1:] and is_one_grid(other, own)
        )
        side = abs(own.geometry.transform[0]) if own.geometry.transform else 0
        name = f"{side:.4g}m" if side >= 0.1 else f"{own.width}x{own.height}"
        grids.setdefault(next(alike, name if name not in grids else f"{name}-{len(grids) + 1}"), []).append(file)
    return [
        band._replace(grid=name)
        for name, files in (grids or {"": []}).items()
        for band in bands
        if band.file in files or band.file not in opened
    ]
