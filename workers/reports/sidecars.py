"""The files that lie beside a result: its report, its quicklook, its STAC item and perhaps its noise map."""

import json
from collections.abc import Sequence
from typing import Any

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.tally import Tally
from stillscene.workers.outputs.noise_map import noise_map_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.band_pairs import for_display, pictured_pairs
from stillscene.workers.reports.chunk_stats import ChunkStats, thumbnail_of, windows_of
from stillscene.workers.reports.quicklook import make_quicklook, value_range
from stillscene.workers.reports.report import make_report
from stillscene.workers.reports.stac import Origin, make_item
from stillscene.workers.storage.location import Location

_SUFFIXES = {"report": ".report.json", "quicklook": ".quicklook.png", "stac": ".stac.json"}


def sidecars_of(output: Location, has_noise_map: bool = False) -> dict[str, Location]:
    """Return the locations of a result's "report", "quicklook" and "stac" files, and of its "noise_map"."""
    files = {kind: Location(output.url + suffix) for kind, suffix in _SUFFIXES.items()}
    return files | {"noise_map": noise_map_of(output)} if has_noise_map else files


def make_sidecars(
    plan: Plan, stats: Sequence[tuple[Box, ChunkStats]], timings: dict[str, float], output: Location, origin: Origin
) -> tuple[dict[str, Any], dict[Location, bytes]]:
    """Return the report, and the content of each sidecar but the noise map by its location. Nothing is written."""
    tally, files = Tally(), sidecars_of(output, plan.noise_map is not None)
    for _, each in sorted(stats, key=lambda pair: pair[0]):  # a fixed order gives the same sums in every run
        tally.merge(each.tally)
    thumbnail, windows = thumbnail_of(plan, stats), windows_of(plan, stats)
    report = make_report(plan, tally, windows, timings)
    report["display_range"] = value_range(for_display(pictured_pairs(plan.recipe), thumbnail))
    item = make_item(plan, output.name, {kind: file.name for kind, file in files.items()}, origin)
    contents = {"report": _json(report), "quicklook": make_quicklook(plan, thumbnail, windows), "stac": _json(item)}
    return report, {files[kind]: content for kind, content in contents.items()}


def _json(document: dict[str, Any]) -> bytes:
    """Return a document as strict JSON, with null for NaN and infinity."""
    strict = json.loads(json.dumps(document), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2, ensure_ascii=False).encode() + b"\n"
