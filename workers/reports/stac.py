"""A STAC item for a result."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import quote

from stillscene.workers.inputs.description import Description
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.footprint import footprint_of
from stillscene.workers.storage.location import Location

MEDIA_TYPES = {"cog": "image/tiff; application=geotiff; profile=cloud-optimized", "zarr": "application/vnd+zarr"}
GEOTIFF = "image/tiff; application=geotiff"
_DATE_TAGS = (
    "datetime",
    "ACQUISITION_START_TIME",
    "SENSING_TIME",
    "time_coverage_start",
    "NITF_IDATIM",
    "IMAGING_DATE",
    "TIFFTAG_DATETIME",
)


class Origin(NamedTuple):
    """What a result's STAC item says about the request that made it."""

    item_id: str | None = None  # by default, the result's name without its extension
    scenes: tuple[str, ...] = ()  # the inputs as the user named them; by default, the plan's sources
    request_digest: str | None = None  # the request's identity, by which a later run skips the result as done


def make_item(plan: Plan, name: str, sidecars: dict[str, str], origin: Origin) -> dict[str, Any]:
    """Return the STAC item of the result ``name``, whose assets lie beside it.

    It is dated by the acquisition, or by the processing if the scene's tags hold no date.
    """
    now = datetime.now(UTC)
    properties = {
        "datetime": (acquired(plan.result) or now).isoformat(),
        "created": now.isoformat(),
        "stillscene:recipe": plan.provenance,
    }
    if origin.request_digest:
        properties["stillscene:request"] = origin.request_digest
    assets = {
        "scene": {"href": f"./{quote(name)}", "type": MEDIA_TYPES[plan.format], "roles": ["data"]},
        "report": {"href": f"./{quote(sidecars['report'])}", "type": "application/json", "roles": ["metadata"]},
        "quicklook": {"href": f"./{quote(sidecars['quicklook'])}", "type": "image/png", "roles": ["overview"]},
    }
    if "noise_map" in sidecars:
        assets["noise_map"] = {"href": f"./{quote(sidecars['noise_map'])}", "type": GEOTIFF, "roles": ["metadata"]}
    item = {"type": "Feature", "stac_version": "1.1.0", "id": origin.item_id or name.rpartition(".")[0] or name}
    scenes = dict.fromkeys(str(Location(url)) for url in origin.scenes or (each.url for each in plan.scene.sources))
    links = [{"rel": "derived_from", "href": href} for href in scenes]
    return item | footprint_of(plan.result) | {"properties": properties, "links": links, "assets": assets}


def acquired(scene: Description) -> datetime | None:
    """Return the time of acquisition in UTC, from the first of the scene's tags that holds one, or else None."""
    for key in _DATE_TAGS:
        text = str(scene.tags.get(key, "")).split(";")[0].strip()
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text).replace(microsecond=0)
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        with suppress(ValueError):  # any other form with its digits in this order, as in TIFF and NITF
            digits = re.sub(r"\D", "", text)[:14].ljust(14, "0")
            return datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    return None
