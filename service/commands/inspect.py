"""``stillscene inspect`` and ``stillscene compare``: look at scenes without changing anything."""

import json
import math
from typing import Any

import click

from stillscene.service.commands.options import option, request_options
from stillscene.service.commands.printing import as_flags
from stillscene.workers.options import checked

_AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="IN...")
@request_options
@option("--workers", type=click.IntRange(1), metavar="N", help="Plan for this many cores.  [default: this machine's]")
@_AS_JSON
def inspect(paths: tuple[str, ...], workers: int | None, as_json: bool, **options: Any) -> None:
    """Say what `denoise` would do with IN, why, and at what cost."""
    from stillscene.workers.cluster.launching import ClusterOptions
    from stillscene.workers.planning.planner import make_plan
    from stillscene.workers.reports.report import summary
    from stillscene.workers.request import Request, files_as_fields

    cores = (capacity := ClusterOptions(workers=workers).capacity).cores
    planned = make_plan(checked(Request, options | files_as_fields(paths)), capacity)
    found = summary(planned.spelt(as_flags))
    if as_json:
        return click.echo(json.dumps(found, indent=2))
    scene, recipe, plan = found["scene"], found["recipe"], found["plan"]
    seconds = plan["projected_cpu_seconds"] / min(cores, plan["chunks"])
    lines = [
        ("scene", f"{scene['format']}, {'×'.join(map(str, scene['shape']))} (band, y, x), {scene['dtype']}"),
        ("geometry", ", ".join(scene["geometry"]) or "none"),
        ("nodata", "none" if recipe["nodata"] is None else recipe["nodata"]),
        *(("meaning", line) for line in planned.recipe.explanation()),
        *(("note", note) for note in found["notes"]),
        *(("warning", warning) for warning in found["warnings"]),
        *(
            ("confidence", "{level} ({score}) in the noise estimate".format_map(each))
            for each in [found["confidence"]]
            if each
        ),
        ("filter", recipe["filter"]),
        *(("parameters", _parameters(group, len(planned.groups) > 1)) for group in planned.groups),
        ("plan", f"{plan['chunks']} chunks of {plan['chunk']} with a halo of {plan['halo']}, to {plan['dtype']}"),
        ("time", f"about {math.ceil(seconds)} s on {cores} cores, after start-up (projected)"),
        ("memory", f"about {plan['projected_mib_a_core']} MiB a core (projected)"),
    ]
    return click.echo("\n".join(f"{label:11}{text}" for label, text in lines))


def _parameters(group: Any, is_one_of_several: bool) -> str:
    from stillscene.filters.bands.band import numbered

    bands = numbered(sorted(band for image in group.images for band in image))
    lead = f"{group.filter} on {','.join(bands)}: " * is_one_of_several
    return lead + " ".join(f"{key}={_text(value)}" for key, value in group.parameters.items())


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
    """Give the PSNR and SSIM of RESULT against REFERENCE, over the pixels that both have."""
    from stillscene.workers.reports.compare import compare_scenes
    from stillscene.workers.storage.location import Location

    found = compare_scenes(Location.parse(result), Location.parse(reference), peak)
    if as_json:
        return click.echo(json.dumps({key: None if value == math.inf else value for key, value in found.items()}))
    ssim = "needs 7×7 valid pixels" if found["ssim"] is None else f"{found['ssim']:.4f}"
    return click.echo(f"PSNR {found['psnr']:.2f} dB (peak {found['peak']:g})\nSSIM {ssim}")
