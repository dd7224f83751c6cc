"""``stillscene denoise``: one scene or a folder of them, on a cluster."""

from typing import Any

import click

from stillscene.service.commands.options import cluster_options, option, output_options, request_options
from stillscene.workers.allocator import keep_freed_memory
from stillscene.workers.options import checked
from stillscene.workers.request import FORMAT_BY_SUFFIX, Request, files_as_fields, format_of
from stillscene.workers.storage.location import Location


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
    from stillscene.service.commands.many_scenes import denoise_many
    from stillscene.service.commands.one_scene import denoise_one

    if len(paths) < 2:
        raise click.UsageError("Give IN and OUT.")
    keep_freed_memory()
    output = Location.parse(paths[-1])
    is_folder = paths[-1].endswith("/") or output.is_directory()
    if is_folder and output.suffix not in FORMAT_BY_SUFFIX:
        return denoise_many(paths[:-1], output, checked(Request, options | {"scene": ""}), cluster, overwrite)
    request = checked(Request, options | files_as_fields(paths[:-1]) | {"format": format_of(output)})
    return denoise_one(request, output, cluster, overwrite)
