"""``stillscene denoise``: one scene, on a cluster, with a progress bar."""

import time
from contextlib import ExitStack, suppress
from typing import Any

import click

from stillscene.filters.core.errors import InputError
from stillscene.service.commands.options import cluster_options, option, output_options, request_options
from stillscene.service.commands.printing import say
from stillscene.service.commands.progress import progress_bar
from stillscene.workers.allocator import keep_freed_memory, return_freed_memory
from stillscene.workers.options import checked

_BRIEF = 8  # projected CPU seconds
_SURELY_LONG = 50 << 20  # bytes


@click.command()
@click.argument("paths", nargs=-1, metavar="IN... OUT")
@request_options
@output_options
@cluster_options
@option("--overwrite", is_flag=True, help="Replace OUT, once the new result is whole.")
def denoise(paths: tuple[str, ...], cluster: Any, overwrite: bool, **options: Any) -> int:
    """Denoise the scene IN. Several files on one grid are its bands, its dates or an interferometric pair.

    OUT ending in .tif is a Cloud-Optimized GeoTIFF; in .zarr, an xarray dataset. Either may be an s3:// URL.
    If OUT ends in / it is a folder: each IN is then a scene, or a folder of them, and those that are done are skipped.
    """
    from stillscene.workers.cluster.connection import capacity_of, connect
    from stillscene.workers.cluster.forking import start_method
    from stillscene.workers.execution.destination import check_output, work_beside
    from stillscene.workers.execution.run import Run
    from stillscene.workers.planning.planner import make_plan
    from stillscene.workers.reports.sidecars import sidecars_of
    from stillscene.workers.request import FORMAT_BY_SUFFIX, Request, files_as_fields, format_of
    from stillscene.workers.storage.location import Location

    if len(paths) < 2:
        raise click.UsageError("Give IN and OUT.")
    keep_freed_memory()
    started, output = time.monotonic(), Location.parse(paths[-1])
    is_folder = paths[-1].endswith("/") or (output.is_local and output.path.is_dir())
    if is_folder and output.suffix not in FORMAT_BY_SUFFIX:
        from stillscene.service.commands.many import denoise_many

        return denoise_many(paths[:-1], output, cluster, overwrite, options)
    request = checked(Request, options | files_as_fields(paths[:-1]) | {"format": format_of(output)})
    check_output(output, request.locations, overwrite)
    with suppress(InputError):  # opening the scene says it better
        if cluster.is_here and (request.locations[0].outer.size() or 0) > _SURELY_LONG:
            start_method()  # the workers' libraries load while the plan is made
    with ExitStack() as stack:
        client = cluster.scheduler and stack.enter_context(connect(cluster.scheduler))
        plan = make_plan(request, capacity_of(client, cluster.capacity) if client else cluster.capacity)
        work = stack.enter_context(work_beside(output, plan))
        is_brief = cluster.is_here and not cluster.max_workers and plan.cpu_seconds < _BRIEF
        client = client or stack.enter_context(connect(**vars(cluster) | {"threads": is_brief}))
        if not is_brief:
            return_freed_memory()
        for note in (*plan.remarks, f"dashboard: {client.dashboard_link}"):
            say(note)
        with progress_bar(plan.recipe.name, len(plan.chunks)) as progress:
            report = Run(plan, output, work, client, overwrite=overwrite, progress=progress, say=say).finish()
    for warning in report["warnings"][len(plan.warnings) :]:
        say(f"warning: {warning}")
    if report["convergence"]:
        say(f"convergence: {report['convergence']:.5g}")
    click.echo(f"wrote {output}: {plan.result.height}×{plan.result.width} pixels in {time.monotonic() - started:.1f} s")
    for kind, file in sidecars_of(output).items():
        click.echo(f"{kind}: {file}")
    return 0
