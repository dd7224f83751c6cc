"""The local-statistics filters against Orfeo ToolBox, and the lattice against the study and its baselines."""

from functools import partial

import numpy as np
from scipy.ndimage import median_filter, uniform_filter
from skimage import data

from benchmarks.measuring import race, study, table
from benchmarks.orfeo import orfeo
from stillscene import denoise
from tests.support.scenes import piecewise_smooth, rmse, set12, speckled


def speed() -> None:
    noisy = speckled(np.tile(data.camera() + 1.0, (4, 4)) ** 2, 4)
    rivals = {"lee": "lee", "kuan": "kuan", "frost": "frost", "gamma-map": "gammamap", "willman": "lee"}
    ours = race({name: partial(denoise, noisy, name, window=7, looks=4) for name in rivals})
    rows = [
        [
            f"`{name}`",
            f"Orfeo ToolBox {rival}",
            1e9 * ours[name][1] / noisy.size,
            orfeo(noisy, rival, 4)[1] / ours[name][1],
        ]
        for name, rival in rivals.items()
    ]
    part = noisy[:1024, :1024]
    (_, lattice), (_, ppb) = race(
        {
            "lattice": partial(denoise, part, "lattice", looks=4),
            "study": partial(study("ppb_study").ppb, part, 5.54, 2.39, 4),
        }
    ).values()
    table(
        "Speed at 7×7",
        ["", "Against", "CPU ms/Mpx", "× as fast"],
        [*rows, ["`lattice`", "PPB study, four passes", 1e9 * lattice / part.size, ppb / lattice]],
    )


def lattice_quality() -> None:
    def mean_then_median(noisy: np.ndarray) -> np.ndarray:
        return median_filter(uniform_filter(noisy, 3), 5)

    rows = []
    for label, images, looks, baseline in (
        ("Piecewise smooth, 10 looks, over a 5×5 median", [piecewise_smooth()], 10, partial(median_filter, size=5)),
        ("Camera, 5 looks, over mean then median", [data.camera() + 1.0], 5, mean_then_median),
        ("Set12, 5 looks, over mean then median", [set12(number) + 1 for number in range(1, 13)], 5, mean_then_median),
    ):
        pairs = [(speckled(image, looks), image) for image in images]
        ratios = [
            [
                (rmse(denoise(noisy, "lattice", looks=looks, start=start), clean) / rmse(baseline(noisy), clean)) ** 2
                for start in ("ppb", "mean")
            ]
            for noisy, clean in pairs
        ]
        rows.append([label, *np.mean(ratios, axis=0), max(ratio for ratio, _ in ratios)])
    table("The lattice's MSE", ["", "`start=ppb`", "`start=mean`", "Worst image, `start=ppb`"], rows)


if __name__ == "__main__":
    speed()
    lattice_quality()
