"""``stillscene denoise``: one scene, on a cluster, with a progress bar."""

import time
from typing import Any

import click

from stillscene.service.commands.options import cluster_options, option, request_options
from stillscene.service.commands.progress import progress_bar


@click.command()
@click.argument("paths", nargs=-1, metavar="IN [SECOND_SLC] OUT")
@request_options
@cluster_options
@option("--overwrite", is_flag=True, help="Replace OUT, once the new result is whole.")
def denoise(
    paths: tuple[str, ...], workers: int | None, scheduler: str | None, overwrite: bool, **options: Any
) -> None:
    """Denoise the scene IN.

    OUT ending in .tif is a Cloud-Optimized GeoTIFF; in .zarr, an xarray dataset. Either may be an s3:// URL.
    """
    from stillscene.workers.cluster import connect
    from stillscene.workers.plan import Request, format_of, make_plan
    from stillscene.workers.run import check_output, run_plan
    from stillscene.workers.storage import Location

    if len(paths) not in (2, 3):
        raise click.UsageError("Give IN and OUT, with a second image between them for an interferometric pair.")
    started, output = time.monotonic(), Location.parse(paths[-1])
    request = Request(scene=paths[0], second=paths[1] if paths[2:] else None, format=format_of(output), **options)
    check_output(output, request.locations, overwrite)
    plan = make_plan(request)
    with connect(scheduler, workers) as client:
        for note in (*plan.notes, f"dashboard: {client.dashboard_link}"):
            click.echo(note, err=True)
        with progress_bar(plan.filter_name, len(plan.chunks)) as progress:
            tally = run_plan(plan, output, client, overwrite=overwrite, progress=progress)
    if moved := tally.mean("convergence"):
        click.echo(f"convergence: {moved:.5g}", err=True)
    megapixels = plan.result.height * plan.result.width / 1e6
    click.echo(f"wrote {output}: {megapixels:.1f} megapixels in {time.monotonic() - started:.1f} s")
