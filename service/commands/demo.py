"""``stillscene demo``: a generated scene through the whole service."""

import time
from pathlib import Path
from typing import Any

import click

from stillscene.service.commands.options import option

_SIDE, _SIGMA, _PEAK = 1536, 120, 4095


@click.command()
@option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    help="Where the scene, store and picture go.",
)
def demo(folder: Path) -> None:
    """Start the service, submit a generated scene over REST, and show the gain."""
    import numpy as np
    import rasterio

    from stillscene.filters.landscape import landscape
    from stillscene.service.server import running_service

    folder.mkdir(parents=True, exist_ok=True)
    clean = landscape(_SIDE, _SIDE)
    noisy = np.random.default_rng(0).normal(clean, _SIGMA).round().clip(0, _PEAK).astype(np.uint16)
    grid = {"crs": "EPSG:32631", "transform": rasterio.transform.from_origin(370_000, 4_830_000, 0.7, 0.7)}
    with rasterio.open(
        scene := folder.resolve() / "noisy.tif", "w", "GTiff", _SIDE, _SIDE, 1, dtype="uint16", **grid
    ) as raster:
        raster.write(noisy, 1)

    with running_service(str(folder / "store"), [str(folder)]) as service:
        click.echo(f"service: {service.url}\ndashboard: {service.dashboard}")
        (result := folder / "denoised.tif").write_bytes(_denoised_over_rest(service.url, scene))
    with rasterio.open(result) as raster:
        denoised = raster.read(1)
    _save_picture(noisy, denoised, picture := folder / "before-after.png")
    before, after = (10 * np.log10(_PEAK**2 / np.mean((image - clean) ** 2)) for image in (noisy, denoised))
    click.echo(
        f"PSNR {before:.1f} dB before, {after:.1f} dB after: a gain of {after - before:.1f} dB\npicture: {picture}"
    )


def _denoised_over_rest(url: str, scene: Path) -> bytes:
    import httpx

    click.echo("submitting a job; the first on a machine also compiles the kernels")
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as http:
        body = {"inputs": {"scene": {"href": str(scene)}, "chunk": 768}}
        job = (
            http.post("/processes/nl-bayes/execution", json=body, headers={"Prefer": "respond-async"})
            .raise_for_status()
            .json()
        )
        while job["status"] in ("accepted", "running"):
            time.sleep(0.2)
            job = http.get(f"/jobs/{job['jobID']}").json()
        if job["status"] != "successful":
            raise OSError(f"the job failed: {job['message']}")
        return http.get(http.get(f"/jobs/{job['jobID']}/results").json()["scene"]["href"]).raise_for_status().content


def _save_picture(noisy: Any, denoised: Any, path: Path) -> None:
    import numpy as np
    from PIL import Image

    detail = slice(_SIDE // 2 - 130, _SIDE // 2 + 270), slice(_SIDE // 2 - 250, _SIDE // 2 + 250)
    pair = np.hstack([noisy[detail], np.full((400, 6), _PEAK), denoised[detail]])
    Image.fromarray(np.interp(pair, (150, 2200), (0, 255)).astype(np.uint8)).save(path)
