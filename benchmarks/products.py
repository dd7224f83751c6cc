"""A whole Sentinel-1 GRD from its zip, and the requests that a run on S3 makes while some of them fail."""

import argparse
import os
import random
import re
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.measuring import race, table
from benchmarks.scale import peak_mib
from stillscene import denoise
from stillscene.workers.storage.location import Location
from tests.support import products
from tests.support.processes import BIN, S3Server, stillscene
from tests.support.proxy import Asked, error, proxy_before
from tests.support.scenes import clean_scene, noisy_scene, speckled, write_tiff


def counts(seed: int, level: float, height: int, width: int) -> np.ndarray:
    """Gives 4.4 looks of correlated speckle over fields, with a margin of zeros and a faint strip."""
    power = level * (clean_scene(2048, 2048) / 1000) ** 2 + products.NOISE
    tile = np.sqrt(speckled(power, 4.4, (0.45, 0.45), seed)).round().astype(np.uint16)
    row = np.hstack(
        [np.roll(tile, 97 * number, 0) for number in range(-(-width // 2048))]
    )  # or deflate would see repeats
    image = np.tile(row, (-(-height // 2048), 1))[:height, :width]
    image[:, :100], image[:, 100:160] = 0, 5
    return image


def watched(*arguments: object) -> tuple[float, float]:
    """Gives the seconds that a command takes from a cold start, and the peak memory of the largest of its processes."""
    started, peak = time.monotonic(), 0.0
    command = subprocess.Popen([BIN / "stillscene", *map(str, arguments)], stdout=subprocess.DEVNULL)
    while command.poll() is None:
        with suppress(psutil.Error, OSError, IndexError):  # it has just ended
            peak = max(
                peak, *map(peak_mib, [command.pid, *(each.pid for each in psutil.Process(command.pid).children(True))])
            )
        time.sleep(0.2)
    if command.returncode:
        raise SystemExit(command.returncode)
    return time.monotonic() - started, peak


def grd(folder: Path, height: int, width: int, filters: list[str]) -> None:
    images = {"iw-grd-vh": counts(1, 6e3, height, width), "iw-grd-vv": counts(2, 3e4, height, width)}
    part = np.square(images["iw-grd-vv"][:1536, 200:1736], dtype=np.float32)
    scene, rows = products.packed(products.sentinel_1(folder / "A.SAFE", images).parent, "zip"), []
    del images
    for name in filters:
        given = {"looks": 4.4, "domain": "intensity"} | ({"correlation": 0.45} if name == "auto" else {})
        kernel = race({"": lambda: denoise(part, name.replace("auto", "sar-bayes"), **given)}, 2)[""][1] / part.size  # noqa: B023
        options = "--calibrate=sigma0", "--subtract-noise", "--output-domain=db", "--overwrite", f"--filter={name}"
        seconds, peak = watched("denoise", scene, folder / "out.tif", *options)
        rows.append([name, round(seconds), kernel * 2 * height * width / (os.cpu_count() or 1) / seconds, round(peak)])
    title = f"{width}×{height}, VV and VH, from a zip of {scene.stat().st_size >> 20} MiB to a calibrated COG"
    table(title, ["Filter", "Seconds", "Share of cores × kernel", "Peak MiB"], rows)


def _purpose(asked: Asked) -> str:
    if asked.path.endswith("/in.tif") and asked.method == "GET":
        return "scene"
    return "result" if re.search(r"/(tiles|pieces|whole\.zarr|out\.zarr)/.*\d$|partNumber", asked.path) else "other"


def requests(folder: Path) -> None:
    (folder / "s3").mkdir()
    with S3Server(folder / "s3") as server, proxy_before(server.variables["AWS_ENDPOINT_URL"]) as proxy:
        os.environ.update(server.variables | {"AWS_ENDPOINT_URL": proxy.url})
        pixels = np.tile(noisy_scene(512, 512), (8, 8)).astype(np.uint16)
        Location("s3://scenes/raw/in.tif").write(
            write_tiff(folder / "in.tif", pixels, tiled=True, compress="deflate").read_bytes()
        )
        rows: list[list[Any]] = []
        for output in str(folder / "out.tif"), "s3://scenes/out.tif":
            results, needed = [], 0
            for share in 0, 0.1:
                chance = random.Random(0)
                proxy.intercept = lambda _: error(503, "SlowDown") if chance.random() < share else None  # noqa: B023
                proxy.asked.clear()
                stillscene("denoise", "s3://scenes/raw/in.tif", output, "--chunk=512", "--workers=2", check=True)
                kinds, proxy.intercept = Counter(map(_purpose, proxy.asked)), lambda _: None
                needed = needed or kinds["scene"] + kinds["result"]
                results.append(Location(output).read())
                Location(output).delete()
                place, is_same = (
                    "S3" if output.startswith("s3") else "disk",
                    "yes" if results[-1] == results[0] else "NO",
                )
                rows.append(
                    [
                        place,
                        f"{share:.0%}",
                        *map(kinds.__getitem__, ("scene", "result", "other")),
                        kinds.total() / needed,
                        is_same,
                    ]
                )
        header = [
            "Result on",
            "Failing",
            "Scene's pixels",
            "Result's pixels",
            "Other",
            "All, over the pixels' at 0%",
            "Same bytes",
        ]
        table("Requests for 64 chunks of a tiled GeoTIFF on S3", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=["grd", "requests"])
    parser.add_argument("--size", type=int, nargs=2, default=(17_000, 25_000), metavar=("HEIGHT", "WIDTH"))
    parser.add_argument("--filters", nargs="+", default=["auto", "lee"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        grd(Path(folder), *given.size, given.filters) if given.which == "grd" else requests(Path(folder))


if __name__ == "__main__":
    main()
