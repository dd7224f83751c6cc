"""Stillscene beside its peers and the studies, on the same inputs and one core. Draws PSNR against CPU time."""

import argparse
import os
import pickle
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import digamma, polygamma
from skimage import data

from benchmarks.measuring import race, study, table
from benchmarks.orfeo import orfeo
from benchmarks.peer_runner import PEERS
from stillscene import denoise
from tests.support.processes import BIN
from tests.support.scenes import psnr, read_tiff, real, set12, speckled, with_noise

PACKAGES = "bm3d", "opencv-python-headless", "scikit-image", "vapoursynth==77", "vapoursynth-bm3dcpu"
Outcome = tuple[list[np.ndarray], float]  # the results, and the CPU seconds for all of them


class Case(NamedTuple):
    title: str
    clean: list[np.ndarray]  # (band, y, x); for radar, amplitude
    peak: float
    sigma: float = 0
    looks: float = 0

    @property
    def noisy(self) -> list[np.ndarray]:
        return [
            speckled(image**2, self.looks) if self.looks else with_noise(image, self.sigma, seed)
            for seed, image in enumerate(self.clean)
        ]

    def score(self, results: list[np.ndarray]) -> float:
        shown = (np.sqrt(np.maximum(result, 0)) if self.looks else result for result in results)
        return float(
            np.mean([psnr(result, clean, self.peak) for result, clean in zip(shown, self.clean, strict=False)])
        )


def in_process(case: Case, filters: dict[str, Callable[[np.ndarray], np.ndarray]]) -> dict[str, Outcome]:
    noisy = case.noisy
    return race({name: lambda apply=apply: list(map(apply, noisy)) for name, apply in filters.items()}, rounds=2)


def peer(python: Path, name: str, images: list[np.ndarray], sigma: float) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        (exchange := Path(folder, "exchange")).write_bytes(pickle.dumps((name, images, sigma)))
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        subprocess.run(
            [python, "-P", Path(__file__).with_name("peer_runner.py"), exchange],
            check=True,
            env=os.environ | one_thread,
        )
        return pickle.loads(exchange.read_bytes())


def at_its_best(case: Case, run: Callable[[int | None, float], Outcome], strengths: tuple[float, ...]) -> Outcome:
    """The strength is tuned against the clean first image, which no user could do."""
    best = max(strengths, key=lambda strength: case.score(run(1, strength)[0])) if strengths[1:] else strengths[0]
    return run(None, best)


def outcomes(case: Case, python: Path) -> dict[str, Outcome]:
    noisy = case.noisy

    def additive(name: str, count: int | None, strength: float) -> Outcome:
        if not case.looks:
            return peer(python, name, noisy[:count], case.sigma * strength)
        results, seconds = peer(
            python, name, [np.log(image) for image in noisy[:count]], polygamma(1, case.looks) ** 0.5 * strength
        )
        return [np.exp(result - digamma(case.looks) + np.log(case.looks)) for result in results], seconds

    if case.looks:
        h = {1: 5.54, 4: 1.2}[int(case.looks)]
        ours = {
            f"`{name}`": partial(denoise, filter=name, looks=case.looks)
            for name in ("sar-bayes", "nl-sar", "ppb", "lattice", "frost")
        }
        found = in_process(
            case, ours | {"PPB study": lambda image: study("ppb_study").ppb(image[0], h, 13.2 / case.looks / h, 4)}
        )
        tiled = np.tile(noisy[0][0], (2, 2))  # so that start-up is a small part of what is timed
        runs = [orfeo(tiled, name, case.looks, radius) for name in ("kuan", "frost") for radius in (2, 4)]
        found["Orfeo ToolBox"] = max(
            (([result[:512, :512]], seconds / 4) for result, seconds in runs), key=lambda run: case.score(run[0])
        )
    else:
        ours = {
            f"`{name}`": partial(denoise, filter="nl-bayes", sigma=case.sigma, profile=name)
            for name in ("fast", "balanced", "best")
        }
        baseline = study("nl_bayes_study").nl_bayes
        found = in_process(
            case,
            ours | {"NL-Bayes study, C": lambda image: np.array([baseline(band, case.sigma)[0] for band in image])},
        )
    for name in PEERS:
        strengths = (1.0,) if name == "bm3d" else (0.5, 0.63, 0.8, 1.0, 1.25, 1.6)
        found[name + " on the logarithm" * bool(case.looks)] = at_its_best(case, partial(additive, name), strengths)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default="3.12", help="for the peers: vapoursynth-bm3dcpu needs 3.12")
    folder = Path("build/peers")
    subprocess.run(
        [BIN / "uv", "venv", "--quiet", "--allow-existing", "--python", parser.parse_args().python, folder], check=True
    )
    subprocess.run([BIN / "uv", "pip", "install", "--quiet", "--python", folder, *PACKAGES], check=True)
    cases = [
        Case("Set12, σ 25", [set12(number)[None] for number in range(1, 13)], 255, sigma=25),
        Case("Pléiades, σ 37", [read_tiff(real("optical/pleiades_pan.tif"))[None, 250:762, 250:762]], 4095, sigma=37),
        Case("Pléiades, 4 bands, σ 37", [read_tiff(real("optical/pleiades_4band.tif"))], 4095, sigma=37),
        *(Case(f"Camera, {looks}-look", [data.camera()[None] + 1.0], 255, looks=looks) for looks in (1, 4)),
    ]
    figure = Figure((16, 9), layout="constrained")
    for index, case in enumerate(cases, 1):
        megapixels = sum(image.size for image in case.clean) / 1e6
        rows = [
            (name, case.score(results), seconds / megapixels)
            for name, (results, seconds) in outcomes(case, folder / "bin/python").items()
        ]
        table(case.title, ["", "PSNR", "CPU s/Mpx"], rows)
        axes = figure.add_subplot(2, 3, index, title=case.title, xscale="log", xlabel="CPU s/Mpx", ylabel="PSNR, dB")
        for name, quality, seconds in rows:
            axes.plot(seconds, quality, "o", color="crimson" if name.startswith("`") else "grey")
            axes.annotate(name.strip("`"), (seconds, quality), xytext=(4, 4), textcoords="offset points", fontsize=8)
    figure.savefig("build/peers.png")
    print("\ndrew build/peers.png")


if __name__ == "__main__":
    main()
