"""Whole generated scenes on a local cluster, against the bare kernel."""

import argparse
import json
import os
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
import rasterio
import zarr
from rasterio.windows import Window

from benchmarks.measuring import table
from stillscene import denoise
from stillscene.filters.core.geometry import Box
from stillscene.workers.cluster.connection import connect
from stillscene.workers.storage.location import Location
from tests.support.processes import S3Server, Service, stillscene
from tests.support.runs import run
from tests.support.scenes import UTM, clean_scene, with_noise

SIGMA, SIDE = 30, 2048


@cache
def tile() -> np.ndarray:
    return with_noise(clean_scene(SIDE, SIDE), SIGMA).clip(1, 4095).astype(np.uint16)


def generate(path: Path, height: int, width: int) -> Path:
    boxes = Box(0, 0, height, width).tiles(SIDE)
    if path.suffix == ".zarr":
        array = zarr.create_array(path, shape=(height, width), chunks=(1024, 1024), dtype="uint16")
        for box in boxes:
            array[box.within(Box.of(array.shape))] = tile()[: box.shape[0], : box.shape[1]]
        return path
    options = {"dtype": "uint16", "tiled": True, "compress": "zstd", "zstd_level": 1, "predictor": 2} | UTM
    with rasterio.Env(GDAL_CACHEMAX=64), rasterio.open(path, "w", "GTiff", width, height, 1, **options) as raster:
        for box in boxes:
            raster.write(tile()[: box.shape[0], : box.shape[1]], 1, window=Window(box.left, box.top, *box.shape[::-1]))
    return path


def kernel_speed(cores: int = 1) -> float:
    """In pixels a second of wall time, for each of so many cores that all filter in memory at once."""
    denoise(tile()[:64, :64], "nl-bayes", sigma=SIGMA)
    seconds = []
    with ThreadPoolExecutor(cores) as pool:
        for _ in range(3):
            started = time.monotonic()
            list(pool.map(lambda _: denoise(tile(), "nl-bayes", sigma=SIGMA), range(cores)))
            seconds.append(time.monotonic() - started)
    return tile().size / float(np.median(seconds))


def peak_mib(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def timed_run(scene: object, out: object) -> tuple[float, float]:
    """Seconds from the request to the published result, and the peak memory of any process, on a fresh cluster."""
    with connect() as client:
        client.run(denoise, np.ones((9, 9)), "nl-bayes", sigma=1)
        Path("/proc/self/clear_refs").write_text("5")  # forgets the peak that generating the scene made
        started = time.monotonic()
        run(client, scene, out, {"sigma": SIGMA})
        seconds = time.monotonic() - started
        peak = max(map(peak_mib, [os.getpid(), *client.run(os.getpid).values()]))
    Location.parse(str(out)).delete()
    return seconds, peak


def throughput(folder: Path, height: int, width: int, routes: list[str]) -> None:
    """Times a cold command with no options. The kernel is timed before and after each, as a machine's speed drifts."""
    rows, cores = [], os.cpu_count() or 1
    with ExitStack() as stack:
        if any(route.endswith("s3") for route in routes):
            (folder / "s3").mkdir()
            os.environ.update(stack.enter_context(S3Server(folder / "s3")).variables)
        for source, target, place in (route.split(":") for route in routes):
            scene: object = path if (path := folder / f"in.{source}").exists() else generate(path, height, width)
            if place == "s3":
                for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
                    with file.open("rb") as content:
                        Location(f"s3://scenes/{file.relative_to(folder)}").write_pieces(
                            iter(lambda: content.read(1 << 23), b""), file.stat().st_size
                        )
                scene = f"s3://scenes/{path.name}"
            out = f"{'s3://scenes' if place == 's3' else folder}/out.{target}"
            before, started = (kernel_speed(), kernel_speed(cores)), time.monotonic()
            stillscene("denoise", scene, out, check=True)
            seconds = time.monotonic() - started
            speeds = np.mean([before, (kernel_speed(), kernel_speed(cores))], axis=0)
            filtering = json.loads(Location.parse(f"{out}.report.json").read())["timings"]["filter_seconds"]
            Location.parse(out).delete()
            shares = height * width / seconds / speeds / cores
            rows.append([f"{source} to {target}, {place}", seconds, filtering, speeds[0] / 1e6, *shares])
    header = ["", "Seconds", "In chunks", "Kernel, Mpx/s", "Share of cores × kernel", "Of all cores at once"]
    table(f"{height}×{width} on {cores} cores", header, rows)


def growth(folder: Path, height: int, width: int) -> None:
    scenes = (generate(folder / f"{side}.tif", height, side) for side in (width // 10, width))
    narrow, wide = (timed_run(scene, folder / "out.zarr") for scene in scenes)
    table(f"{height}×{width}, over a tenth of that width", ["Time", "Peak memory"], [np.divide(wide, narrow)])


def small(folder: Path) -> None:
    scene, seconds = generate(folder / "in.tif", 512, 512), {}

    def least(action: Callable[[], object]) -> float:
        times = []
        for _ in range(4):
            started = time.monotonic()
            action()
            times.append(time.monotonic() - started)
        return min(times)

    seconds["`stillscene denoise`, no options"] = least(
        lambda: stillscene("denoise", scene, folder / "out.tif", "--overwrite", check=True)
    )
    with Service(folder) as service:
        seconds["A running service"] = least(
            lambda: service.http.post("/processes/auto/execution", json={"inputs": {"scene": str(scene)}}).json()[
                "scene"
            ]
        )
    table("512×512 with warm caches", ["", "Seconds"], seconds.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["throughput", "growth", "small"])
    parser.add_argument("--size", type=int, nargs=2, default=(10_000, 15_000), metavar=("HEIGHT", "WIDTH"))
    parser.add_argument(
        "--routes",
        nargs="+",
        help="SOURCE:TARGET:PLACE",
        default=["tif:zarr:disk", "tif:tif:disk", "tif:zarr:s3"],
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if given.part == "throughput":
            throughput(Path(name), *given.size, given.routes)
        else:
            growth(Path(name), *given.size) if given.part == "growth" else small(Path(name))
