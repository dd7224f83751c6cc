"""Stacks, matrices and interferograms, on the studies' simulators, with pictures and seeds not tuned on."""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measuring import race, study, table
from benchmarks.products import watched
from benchmarks.real_scenes import read
from stillscene import denoise
from tests.support.joint import matrices_of, observed, planes_of
from tests.support.scenes import SHARED, clean_scene, phase_rmse, slc_pair

DATA = SHARED / "data"
PICTURES = {"02": 10, "07": 11, "10": 12, "infrared": 13}  # with their seeds; the filters were tuned on 01 and Pléiades


def blind(name: str) -> Callable[[np.ndarray, float], np.ndarray]:
    return lambda stack, _looks: denoise(stack, name, domain="intensity", band_axis=0)


def stacks() -> None:
    """The rivals are told the looks, and ``sar-stack`` is told nothing but the domain."""
    simulator, rows = study("stacks_study"), []
    methods = simulator.sar_bayes, blind("quegan-yu"), simulator.rabasar, blind("sar-stack")
    for dates, looks in ((dates, looks) for dates in (2, 8, 32) for looks in (1, 4.4)):
        scenes = [simulator.series(DATA, name, dates, looks, seed) for name, seed in PICTURES.items()]
        alone, quegan_yu, rabasar, ours = (
            np.array([simulator.measures(each, looks, *scene) for scene in scenes]) for each in methods
        )
        means = [float(each[:, 0].mean()) for each in (alone, quegan_yu, rabasar, ours)]
        worst = (ours - alone)[:, 1:3].min(), abs(ours[:, 4]).max(), abs(ours[:, 3]).max()
        rows.append([f"{dates}, {looks}", *means, *map(float, worst)])
    header = "Dates, looks", "`sar-bayes`", "`quegan-yu`", "RABASAR", "`sar-stack`", "Least gain where changed"
    table("Amplitude PSNR, and the ship, in dB", [*header, "Ship's peak", "Its ghost"], rows)

    rows = []
    for dates, looks in (2, 1), (8, 1), (8, 4):
        truths = [simulator.series(DATA, name, dates, looks, seed)[1] for name, seed in PICTURES.items()]
        pairs = [(observed(truth, looks, 0.7, seed=5), truth) for truth in truths]
        alone, ours = (
            np.array([simulator.psnr(each(noisy, looks), truth) for noisy, truth in pairs]) for each in methods[::3]
        )
        rows.append([f"{dates}, {looks}", float(alone.mean()), float(ours.mean()), float((ours - alone).min())])
    table("At a coherence of 0.7", ["Dates, looks", "`sar-bayes`", "`sar-stack`", "Least gain"], rows)

    rows = []
    for polarisation in "VV", "VH":
        stack = np.concatenate(
            [
                read(f"radar/opera_stack/{path.name}")
                for path in sorted(DATA.glob(f"radar/opera_stack/*{polarisation}.tif"))
            ]
        )
        looks, is_valid = simulator.temporal_looks(stack), (stack > 0).all(axis=0)
        for name, given, following in ("even", stack[:-1:2], stack[1::2]), ("odd", stack[1::2], stack[2::2]):
            ratios = ((following / each(given, looks))[:, is_valid] for each in methods)
            rows.append(
                [f"{polarisation}, {name} dates", *(100 * float(np.mean(each - np.log(each) - 1)) for each in ratios)]
            )
    table("A real stack: the deviance × 100 of each date's successor", ["Filtered", *header[1:5]], rows)


def matrices() -> None:
    simulator, rows = study("polarimetry_study"), []

    def product(name: str, **parameters: Any) -> Callable[[np.ndarray, float], np.ndarray]:
        return lambda noisy, looks: matrices_of(
            denoise(planes_of(noisy), name, **parameters, **{"looks": looks} if name == "lee" else {})
        )

    methods = product("boxcar", window=7), product("lee", refined=True), product("sar-matrix")
    for size, looks in (2, 1), (2, 4), (3, 1), (3, 4):
        random = np.random.default_rng(20)
        truths = [
            simulator.fields(DATA, random, "02"),
            simulator.fields(DATA, random, "07"),
            simulator.town(DATA, random),
        ]
        cases = [simulator.observed(truth, size, looks, random) for truth in truths]
        boxcar, lee, ours = (np.array([simulator.measures(each, looks, *case) for case in cases]) for each in methods)
        errors, ratios = [float(each[:, 0].mean()) for each in (boxcar, lee, ours)], ours[:, 0] / lee[:, 0]
        rows.append(
            [f"C{size}, {looks}", *errors, errors[2] / errors[1], float(ratios.max()), float(abs(ours[:, 8]).max())]
        )
    header = (
        "Matrix, looks",
        "`boxcar`",
        "Refined `lee`",
        "`sar-matrix`",
        "Over `lee`",
        "In the worst scene",
        "Targets, dB",
    )
    table("Log-Euclidean error", header, rows)


def interferograms() -> None:
    rows, columns = np.mgrid[:256, :256]
    square, found = (abs(rows - 120) < 45) & (abs(columns - 140) < 60), []
    phases = {
        "Step": 1.5 * square,
        "Fringes": (0.3 * rows + 0.25 * columns),
        "Rings": np.hypot(rows - 99, columns) * np.pi / 8,
    }
    scenes = [
        first * second.conj()
        for phase in phases.values()
        for first, second in [slc_pair(phase, 0.7, 1 + 3 * square, 30)]
    ]
    for label, form in ("an interferogram", np.asarray), ("its phase alone", np.angle):
        ours = [
            phase_rmse(denoise(form(scene))[1], phase) for scene, phase in zip(scenes, phases.values(), strict=True)
        ]
        best = [
            min(
                phase_rmse(denoise(form(scene), "goldstein", alpha=alpha, smoothing=side), phase)
                for alpha in (0.5, 1)
                for side in (1, 3)
            )
            for scene, phase in zip(scenes, phases.values(), strict=True)
        ]
        found += [
            [f"`{name}` on {label}", *(f"{each:.3f}" for each in errors)]
            for name, errors in (("nl-insar", ours), ("goldstein", best))
        ]
    table("Phase RMSE in radians, at a coherence of 0.7", ["", *phases], found)


def costs() -> None:
    simulator, polarimetry, random = study("stacks_study"), study("polarimetry_study"), np.random.default_rng(0)
    long = np.tile(simulator.series(DATA, "02", 32, 1, 10)[0], (1, 2, 2))
    matrix = np.tile(planes_of(polarimetry.observed(polarimetry.town(DATA, random), 3, 1, random)[0]), (1, 2, 2))
    given = partial(denoise, looks=1, domain="intensity", correlation=0)
    runs = {
        "`sar-bayes`, one date": (partial(given, long[2], "sar-bayes"), 1),
        **{
            f"`sar-stack`, a date of {dates}": (partial(given, long[:dates], "sar-stack"), dates)
            for dates in (2, 8, 32)
        },
        "`sar-matrix`, C3": (partial(denoise, matrix, "sar-matrix", looks=1, correlation=0), 1),
    }
    timed = race({name: run for name, (run, _) in runs.items()}, 2)
    seconds = {name: timed[name][1] / dates / long[0].size * 1e6 for name, (_, dates) in runs.items()}
    table(
        "Cost on 512×512",
        ["", "CPU s/Mpx", "In `sar-bayes`"],
        [[name, each, each / next(iter(seconds.values()))] for name, each in seconds.items()],
    )


def memory(dates: int, side: int) -> None:
    import dask.array as da

    truth = da.from_array(np.square(clean_scene(side, side), dtype=np.float32), 512)
    speckle = da.random.default_rng(0).gamma(4.4, 1 / 4.4, (dates, side, side), chunks=(1, 512, 512))
    with tempfile.TemporaryDirectory() as folder:
        xr.Dataset({"vv": (("time", "y", "x"), (truth * speckle).astype("f4"))}).to_zarr(
            f"{folder}/in.zarr", zarr_format=2
        )
        seconds, peak = watched("denoise", f"{folder}/in.zarr", Path(folder, "out.zarr"), "--filter=sar-stack")
    table(
        "A whole stack, from a cold command",
        ["Dates", "Side", "Seconds", "Peak MiB"],
        [[dates, side, round(seconds), round(peak)]],
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (stacks, matrices, interferograms, costs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", nargs="*", default=list(parts), help=f"{', '.join(parts)} or memory")
    parser.add_argument("--size", type=int, nargs=2, default=(32, 4096), metavar=("DATES", "SIDE"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    for name in arguments.which:
        memory(*arguments.size) if name == "memory" else parts[name]()
