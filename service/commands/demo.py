"""``stillscene demo``: a generated scene through the whole service."""

import shutil
import sys
from pathlib import Path
from typing import Any

import click

from stillscene.service.client import ServiceClient
from stillscene.service.commands.options import FOLDER, option
from stillscene.service.commands.printing import show
from stillscene.service.settings import Settings
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.storage.location import Location

_SIDE, _SIGMA, _PEAK = 1536, 120, 4095


@click.command()
@option("--folder", type=FOLDER, default="demo", help="Where the scene, store and picture go.")
def demo(folder: Path) -> None:
    """Start the service, submit a generated scene over REST, and show the gain."""
    import numpy as np
    import rasterio

    from stillscene.filters.noise.landscape import landscape
    from stillscene.service.server import running_service

    folder.mkdir(parents=True, exist_ok=True)
    clean = landscape(_SIDE, _SIDE)
    noisy = np.random.default_rng(0).normal(clean, _SIGMA).round().clip(0, _PEAK).astype(np.uint16)
    grid = {"crs": "EPSG:32631", "transform": rasterio.transform.from_origin(370_000, 4_830_000, 0.7, 0.7)}
    scene, picture = folder.resolve() / "noisy.tif", folder / "before-after.png"
    with rasterio.open(scene, "w", "GTiff", _SIDE, _SIDE, 1, dtype="uint16", **grid) as raster:
        raster.write(noisy, 1)

    here = Location.parse(folder)
    with running_service(Settings(store=here / "store", input_roots=(here,), port=0), ClusterOptions()) as service:
        show(f"service: {service.url}\ndashboard: {service.parts.cluster.dashboard}")
        with rasterio.open(next(_denoised_over_rest(service.url, scene).glob("noisy-*.tif"))) as raster:
            denoised = raster.read(1)
        _save_picture(noisy, denoised, picture)
        before, after = (10 * np.log10(_PEAK**2 / np.mean((image - clean) ** 2)) for image in (noisy, denoised))
        show(f"PSNR {before:.1f} dB before, {after:.1f} dB after: a gain of {after - before:.1f} dB")
        show(f"picture: {picture}")
        if sys.stdin.isatty() and sys.stdout.isatty():
            show(f"Open {service.url} to compare them in the web page. Ctrl-C ends the demo.")
            service.wait()
        else:
            show(f"For the web page: stillscene serve --store {folder}/store --input-root {folder}")


def _denoised_over_rest(url: str, scene: Path) -> Path:
    """Run a job on the scene, download its results, and return their folder."""
    show("submitting a job; the first on a machine also compiles the kernels")
    client = ServiceClient(url)
    *_, job = client.watch(client.submit("auto", {"scene": {"href": str(scene)}, "chunk": 512})["jobID"])
    if job["status"] != "successful":
        raise OSError(f"the job failed: {job['message']}")
    results = scene.with_name("results")
    shutil.rmtree(results, ignore_errors=True)
    return client.download(job["jobID"], results)


def _save_picture(noisy: Any, denoised: Any, path: Path) -> None:
    """Save a detail of the two images side by side, as a PNG."""
    import numpy as np
    from PIL import Image

    detail = slice(_SIDE // 2 - 130, _SIDE // 2 + 270), slice(_SIDE // 2 - 250, _SIDE // 2 + 250)
    pair = np.hstack([noisy[detail], np.full((400, 6), _PEAK), denoised[detail]])
    Image.fromarray(np.interp(pair, (150, 2200), (0, 255)).astype(np.uint8)).save(path)
