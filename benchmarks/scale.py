"""A whole generated scene on a local cluster: throughput against the bare kernel, and each process's peak memory."""

import argparse
import os
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from benchmarks.measuring import race, table
from stillscene import denoise
from stillscene.filters.geometry import Box
from stillscene.workers.cluster import connect
from tests.support.runs import run
from tests.support.scenes import UTM, clean_scene, with_noise

SIGMA = 30


def generate(path: Path, height: int, width: int) -> Path:
    tile = with_noise(clean_scene(2048, 2048), SIGMA).clip(1, 4095).astype(np.uint16)
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, dtype="uint16", tiled=True, compress="deflate", zlevel=1, **UTM
    ) as raster:
        for box in Box(0, 0, height, width).tiles(2048):
            raster.write(tile[: box.shape[0], : box.shape[1]], 1, window=Window(box.left, box.top, *box.shape[::-1]))
    return path


def peak_mib(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10_000)
    side = parser.parse_args().side
    tile = with_noise(clean_scene(2048, 2048), SIGMA)
    kernel = tile.size / race({"": lambda: denoise(tile, "nl-bayes", sigma=SIGMA)})[""][1]
    rows = []
    with tempfile.TemporaryDirectory() as folder, connect() as client:
        scene, workers = generate(Path(folder, "in.tif"), side, side), client.run(os.getpid).values()
        for name in "out.tif", "out.zarr":
            started = time.monotonic()
            run(client, scene, Path(folder, name), {"sigma": SIGMA})
            seconds = time.monotonic() - started
            rows.append([name, seconds, side**2 / seconds / kernel / len(workers), max(map(peak_mib, workers))])
    table(f"{side}×{side}", ["Output", "Seconds", "Share of cores × kernel", "Worker peak, MiB"], rows)


if __name__ == "__main__":
    main()
