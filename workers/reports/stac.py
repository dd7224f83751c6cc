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
    """Says how a result came about."""

    item_id: str | None = None  # if not the result's own name
    scenes: tuple[str, ...] = ()  # as the user named them, if not as the plan's sources
    request_digest: str | None = None  # by which a later run knows that it would give the same


def make_item(plan: Plan, name: str, sidecars: dict[str, str], origin: Origin) -> dict[str, Any]:
    """Gives the item of the result ``name``, whose assets lie beside it.

    Without a date in the scene's tags, it is dated by the processing.
    """
    now = datetime.now(UTC)
    properties = {
        "datetime": (acquired(plan.result) or now).isoformat(),
        "created": now.isoformat(),
        "stillscene:recipe": plan.provenance,
    } | ({"stillscene:request": origin.request_digest} if origin.request_digest else {})
    assets = {
        "scene": {"href": f"./{quote(name)}", "type": MEDIA_TYPES[plan.format], "roles": ["data"]},
        "report": {"href": f"./{quote(sidecars['report'])}", "type": "application/json", "roles": ["metadata"]},
        "quicklook": {"href": f"./{quote(sidecars['quicklook'])}", "type": "image/png", "roles": ["overview"]},
    }
    item = {"type": "Feature", "stac_version": "1.1.0", "id": origin.item_id or name.rpartition(".")[0] or name}
    scenes = dict.fromkeys(str(Location(url)) for url in origin.scenes or (each.url for each in plan.scene.sources))
    links = [{"rel": "derived_from", "href": href} for href in scenes]
    return item | footprint_of(plan.result) | {"properties": properties, "links": links, "assets": assets}


def acquired(scene: Description) -> datetime | None:
    for key in _DATE_TAGS:
        digits = re.sub(r"\D", "", text := str(scene.tags.get(key, "")).split(";")[0].strip())
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text).replace(microsecond=0)
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        with suppress(ValueError):
            return datetime.strptime(digits[:14].ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    return None
