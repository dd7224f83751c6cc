"""``stillscene inspect`` and ``stillscene compare``: look at scenes without changing anything."""

import json
import math
from collections.abc import Iterator
from typing import Any

import click

from stillscene.service.commands.options import option, request_options
from stillscene.service.commands.printing import show
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.options import checked
from stillscene.workers.request import Request, files_as_fields
from stillscene.workers.storage.location import Location

_AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="IN...")
@request_options
@option("--workers", type=click.IntRange(1), metavar="N", help="Plan for this many cores.  [default: this machine's]")
@_AS_JSON
def inspect(paths: tuple[str, ...], workers: int | None, as_json: bool, **options: Any) -> None:
    """Say what `denoise` would do with IN, why, and at what cost."""
    from stillscene.workers.planning.planner import make_plan
    from stillscene.workers.reports.report import summary

    capacity = ClusterOptions(workers=workers).capacity
    plan = make_plan(checked(Request, options | files_as_fields(paths)), capacity)
    if as_json:
        show(json.dumps(summary(plan), indent=2))
    else:
        show(*(f"{label:11}{text}" for label, text in _labelled_lines(plan, summary(plan), capacity.cores)))


def _labelled_lines(plan: Any, summary: dict[str, Any], cores: int) -> Iterator[tuple[str, Any]]:
    """Yield the label and the text of each line that describes a plan."""
    scene, recipe, costs = summary["scene"], summary["recipe"], summary["plan"]
    yield "scene", f"{scene['format']}, {'×'.join(map(str, scene['shape']))} (band, y, x), {scene['dtype']}"
    yield "geometry", ", ".join(scene["geometry"]) or "none"
    yield "nodata", "none" if recipe["nodata"] is None else recipe["nodata"]
    yield from (("meaning", line) for line in plan.recipe.explanation())
    yield from (("note", note) for note in summary["notes"])
    yield from (("warning", warning) for warning in summary["warnings"])
    if summary["confidence"]:
        yield "confidence", "{level} ({score}) in the noise estimate".format_map(summary["confidence"])
    yield "filter", recipe["filter"]
    yield from (("parameters", _parameters(group, len(plan.groups) > 1)) for group in plan.groups)
    yield "plan", f"{costs['chunks']} chunks of {costs['chunk']} with a halo of {costs['halo']}, to {costs['dtype']}"
    seconds = costs["projected_cpu_seconds"] / min(cores, costs["chunks"])
    yield "time", f"about {math.ceil(seconds)} s on {cores} cores, after start-up (projected)"
    yield "memory", f"about {costs['projected_mib_a_core']} MiB a core (projected)"


def _parameters(group: Any, is_one_of_several: bool) -> str:
    """Return a group's parameters on one line, after its filter and its bands if there are other groups."""
    from stillscene.filters.bands.band import numbered

    bands = numbered(sorted(band for image in group.images for band in image))
    parameters = " ".join(f"{key}={_text(value)}" for key, value in group.parameters.items())
    return f"{group.filter} on {','.join(bands)}: {parameters}" if is_one_of_several else parameters


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value)) if len(value) <= 16 else f"({len(value)} values)"
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()


@click.command()
@click.argument("result")
@click.argument("reference")
@option("--peak", type=click.FloatRange(0, min_open=True), help="[default: 255 for 8 bits, else the reference's range]")
@_AS_JSON
def compare(result: str, reference: str, peak: float | None, as_json: bool) -> None:
    """Print the PSNR and SSIM of RESULT against REFERENCE, over the pixels that both have."""
    from stillscene.workers.reports.compare import compare_scenes

    found = compare_scenes(Location.parse(result), Location.parse(reference), peak)
    if as_json:
        show(json.dumps({key: None if value == math.inf else value for key, value in found.items()}))
    else:
        ssim = "needs 7×7 valid pixels" if found["ssim"] is None else f"{found['ssim']:.4f}"
        show(f"PSNR {found['psnr']:.2f} dB (peak {found['peak']:g})", f"SSIM {ssim}")
