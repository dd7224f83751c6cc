"""A STAC item, whose images are its assets."""

import json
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
from stillscene.workers.products.choosing import Listed, chosen, without_blanks
from stillscene.workers.storage.location import Location

_MASK_ROLES = r".*mask|cloud(-shadow)?|snow-ice|land-water|saturation|terrain-occlusion"
_FOR_VIEWING = {"thumbnail", "overview", "visual", "graphic"}


def is_item(file: Location) -> bool:
    """Tells without showing anything of the file, which no guard has seen."""
    return 0 < (file.size() or 0) < 1 << 22 and all(word in text_of(file) for word in (b'"assets"', b'"Feature"'))


def read(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    if not re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', head):
        return None
    item = json.loads(opener.text(index))
    if item.get("type") in ("Collection", "Catalog") or len(item.get("features", ())) > 1:
        raise InputError(f"{index} is a STAC {item['type']}: give one of its items")
    if "assets" not in (item := next(iter(item.get("features", ())), item)):
        return None
    assets = {key: asset for key, asset in item["assets"].items() if _is_image(key, asset, item["assets"])}
    if not assets:
        raise InputError(f"{index} has no GeoTIFF or JPEG 2000 asset: give the asset's own address")
    files = _files(assets, index, opener)
    bands = [Listed(_name(key, asset), files[key], facts=_facts(key, asset)) for key, asset in assets.items()]
    if len({band.name for band in bands}) < len(bands):
        bands = [band._replace(name=key) for band, key in zip(bands, assets, strict=True)]
    opened = {band.file: opener.raster(band.file) for band in bands if opener.has(band.file)}
    wanted = chosen(_by_grid(bands, opened), index, opener)
    by_file = {files[key]: asset for key, asset in assets.items()}
    properties = item.get("properties", {})
    tags = without_blanks({"datetime": properties.get("datetime") or properties.get("start_datetime")})
    parts = [
        part.declared(name=band.name, **band.facts)
        if len(part.description.bands) == 1
        else _by_band(part, by_file[band.file], band.name)
        for band in wanted
        for part in [opened[band.file]]
    ]
    return [part.described(stored_as="STAC item", tags=part.description.tags | tags) for part in parts]


def _is_image(key: str, asset: dict[str, Any], assets: dict[str, Any]) -> bool:
    is_raster = re.search(r"(?i)tiff|jp2", asset.get("type", "")) or re.search(
        r"(?i)\.(tiff?|jp2)($|\?)", asset["href"]
    )
    is_twin = key.endswith("-jp2") and key.removesuffix("-jp2") in assets
    return bool(is_raster) and not is_twin and not _FOR_VIEWING & {key.removesuffix("-jp2"), *asset.get("roles", ())}


def _files(assets: dict[str, Any], index: Location, opener: Opener) -> dict[str, Location]:
    """An item that was downloaded with its assets still names their first home, which is then never asked."""
    remote = {key: Location.parse(asset["href"]) for key, asset in assets.items() if "://" in asset["href"]}
    named = (lambda href: href) if index.is_web else unquote
    files = {key: opener.beside(index, named(asset["href"])) for key, asset in assets.items() if key not in remote}
    copies = {key: opener.beside(index, named(file.name)) for key, file in remote.items()}
    if not index.is_web and any(map(opener.has, copies.values())):
        return files | copies
    return files | {key: opener.reached(file) for key, file in remote.items()}


def _by_band(part: Part, asset: dict[str, Any], key: str) -> Part:
    """Gives each band of an asset that has several its own entry."""
    bands = []
    for number, band in enumerate(part.description.bands):
        name = _band_of(asset, number).get("name") or band.name or f"{key} {number + 1}"
        bands.append(band.model_copy(update={"name": name} | _facts(key, asset, number)))
    return part.described(bands=tuple(bands))


def _band_of(asset: dict[str, Any], number: int) -> dict[str, Any]:
    """Gathers what any version of the standard, or an extension, says of one band of an asset."""
    entries = (
        entry for key in ("eo:bands", "raster:bands", "bands") for entry in asset.get(key, [])[number : number + 1]
    )
    found = (asset, *(entry for entry in entries if isinstance(entry, dict)))
    return {key.rpartition(":")[2]: value for each in found for key, value in each.items()}


def _name(key: str, asset: dict[str, Any]) -> str:
    polarisations = list(asset.get("sar:polarizations") or ())
    return polarisations[0] if len(polarisations) == 1 else re.sub(r"(?i)\.(tiff?|jp2)$", "", key)


def _facts(key: str, asset: dict[str, Any], number: int = 0) -> dict[str, Any]:
    band = _band_of(asset, number)
    facts = {name: float(band[name]) for name in ("scale", "offset") if name in band}
    named = next((clue.quantity for clue in words.clues(Band(name=_name(key, asset)), False) if clue.is_firm), None)
    is_flags = {"classes", "bitfields"} & {*band} or any(
        re.fullmatch(_MASK_ROLES, role) for role in band.get("roles", ())
    )
    centre = band.get("center_wavelength")
    return facts | without_blanks(
        {
            "missing": (band["nodata"],)
            if isinstance(band.get("nodata"), int | float) and band["nodata"] == band["nodata"]
            else (),
            "units": band.get("unit"),
            "quantity": "flags" if is_flags else named if named in ANCILLARY else centre and "optical",
            "tags": centre and {"wavelength": str(centre), "wavelength_units": "um"},
        }
    )


def _by_grid(bands: list[Listed], opened: dict[Location, Part]) -> list[Listed]:
    """Names each grid after its pixels' size. A band that is absent could lie on any."""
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
