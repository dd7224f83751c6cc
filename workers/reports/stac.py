"""A STAC item for a result."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from stillscene.workers.inputs.description import Description
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.footprint import footprint_of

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


def make_item(plan: Plan, name: str, sidecars: dict[str, str]) -> dict[str, Any]:
    """Gives the item of the result ``name``, whose assets lie beside it.

    Without a date in the scene's tags, it is dated by the processing.
    """
    now = datetime.now(UTC)
    properties = {
        "datetime": (_acquired(plan.result) or now).isoformat(),
        "created": now.isoformat(),
        "stillscene:recipe": plan.provenance,
    }
    assets = {
        "scene": {"href": f"./{quote(name)}", "type": MEDIA_TYPES[plan.format], "roles": ["data"]},
        "report": {"href": f"./{quote(sidecars['report'])}", "type": "application/json", "roles": ["metadata"]},
        "quicklook": {"href": f"./{quote(sidecars['quicklook'])}", "type": "image/png", "roles": ["overview"]},
    }
    item = {"type": "Feature", "stac_version": "1.1.0", "id": name.rpartition(".")[0] or name}
    return item | footprint_of(plan.result) | {"properties": properties, "links": [], "assets": assets}


def _acquired(scene: Description) -> datetime | None:
    for key in _DATE_TAGS:
        digits = re.sub(r"\D", "", text := str(scene.tags.get(key, "")).split(";")[0].strip())
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text).replace(microsecond=0)
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        with suppress(ValueError):
            return datetime.strptime(digits[:14].ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    return None
