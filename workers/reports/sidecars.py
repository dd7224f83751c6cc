"""The files that lie beside a result."""

import json
from collections.abc import Sequence
from typing import Any

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.tally import Tally
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.chunk_stats import ChunkStats, thumbnail_of, windows_of
from stillscene.workers.reports.comparison import for_display, shown
from stillscene.workers.reports.quicklook import make_quicklook, value_range
from stillscene.workers.reports.report import make_report
from stillscene.workers.reports.stac import Origin, make_item
from stillscene.workers.storage.location import Location

_SUFFIXES = {"report": ".report.json", "quicklook": ".quicklook.png", "stac": ".stac.json"}


def sidecars_of(output: Location) -> dict[str, Location]:
    return {kind: Location(output.url + suffix) for kind, suffix in _SUFFIXES.items()}


def make_sidecars(
    plan: Plan, stats: Sequence[tuple[Box, ChunkStats]], timings: dict[str, float], output: Location, origin: Origin
) -> tuple[dict[str, Any], dict[Location, bytes]]:
    """Gives the report, and the content of each file."""
    tally, files = Tally(), sidecars_of(output)
    for _, each in sorted(stats, key=lambda pair: pair[0]):
        tally.merge(each.tally)
    thumbnail, windows = thumbnail_of(plan, stats), windows_of(plan, stats)
    report = make_report(plan, tally, windows, timings) | {
        "display_range": value_range(for_display(shown(plan.recipe), thumbnail))
    }
    item = make_item(plan, output.name, {kind: file.name for kind, file in files.items()}, origin)
    contents = {"report": _json(report), "quicklook": make_quicklook(plan, thumbnail, windows), "stac": _json(item)}
    return report, {files[kind]: content for kind, content in contents.items()}


def _json(document: dict[str, Any]) -> bytes:
    """Strict JSON has no NaN or infinity."""
    strict = json.loads(json.dumps(document), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2, ensure_ascii=False).encode() + b"\n"
