"""The scenes of a batch that is given as a STAC ItemCollection."""

import json
import posixpath
import re
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.service.guards.places import Places
from stillscene.service.settings import LARGEST_BATCH_BODY
from stillscene.workers.inputs.opener import Opener
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location


def items_of(collection: str | dict[str, Any], places: Places) -> list[dict[str, Any]]:
    """Return the items of an ItemCollection, given inline or by its address. Each can be opened from any folder."""
    folder = None
    if isinstance(collection, str):
        file = Opener(Options(), [], places).reached(places.scene(collection))
        if not 0 < (file.size() or 0) <= LARGEST_BATCH_BODY:
            raise InputError(f"{file} is absent, empty or over {LARGEST_BATCH_BODY >> 20} MiB: check it, or split it")
        try:
            collection, folder = json.loads(file.read()), file.parent
        except (ValueError, RecursionError):
            raise InputError(f"{file} is not JSON: give a STAC ItemCollection") from None
    features = _mapping(collection).get("features")
    if not isinstance(features, list):
        raise InputError("items has no list of features: give a STAC ItemCollection")
    return [_reduced(_mapping(each), number, folder or places.first_root) for number, each in enumerate(features, 1)]


def _reduced(item: dict[str, Any], number: int, folder: Location | None) -> dict[str, Any]:
    """Return only an item's id, dates, assets and own address. Without that, relative hrefs start at ``folder``."""
    home = _own_address(item)
    assets = {
        key: asset | {"href": _absolute(asset["href"], Location(home).parent if home else folder)}
        for key, asset in _mapping(item.get("assets")).items()
        if isinstance(_mapping(asset).get("href"), str)
    }
    dates = {key: each for key, each in _mapping(item.get("properties")).items() if key.endswith("datetime")}
    name = str(item.get("id") or f"item-{number}")
    return {"type": "Feature", "id": name, "properties": dates, "assets": assets, "home": home}


def _own_address(item: dict[str, Any]) -> str | None:
    """Return the href of an item's self link, if it is absolute and holds no user name or password."""
    links = map(_mapping, item["links"]) if isinstance(item.get("links"), list) else ()
    href = next((each.get("href") for each in links if each.get("rel") == "self"), None)
    return href if isinstance(href, str) and re.match(r"/|\w+://[^@/]*/", href) else None


def _absolute(href: str, folder: Location | None) -> str:
    """Return an href resolved against ``folder``. The guards check it later, when the item is opened."""
    if "://" in href or href.startswith("/") or not folder:
        return href
    return (folder.root / posixpath.normpath(f"/{folder.path_from_root}/{href}").lstrip("/")).url


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
