"""NL-Bayes on one core: the profiles against the study, and Tables V to VII of Masse et al."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from benchmarks.measuring import race, study, table
from stillscene import denoise
from stillscene.filters.nl_bayes.settings import PROFILES
from tests.support.scenes import psnr, read_tiff, real, set12, with_noise


def profiles() -> None:
    baseline = study("nl_bayes_study").nl_bayes
    clean = [set12(number) for number in range(1, 13)]
    filters = {"study, profile C": lambda image, sigma: baseline(image, sigma)[0]}
    filters |= {
        name: lambda image, sigma, name=name: denoise(image, "nl-bayes", sigma=sigma, profile=name) for name in PROFILES
    }

    def on_set12(apply: Callable[..., np.ndarray], sigma: float) -> list[np.ndarray]:
        return [apply(with_noise(image, sigma, seed), sigma) for seed, image in enumerate(clean)]

    noisy = [with_noise(image, 25, seed) for seed, image in enumerate(clean)]
    textured = with_noise(np.block([[clean[7], clean[8]], [clean[9], clean[11]]]), 25)
    times = race(
        {name: lambda apply=apply: [apply(image, 25) for image in noisy] for name, apply in filters.items()}, 2
    )
    on_texture, rows = race({name: partial(apply, textured, 25) for name, apply in filters.items()}, 2), []
    for name, apply in filters.items():
        results = on_set12(apply, 10), times[name][0], on_set12(apply, 50)
        scores = [np.mean(list(map(psnr, each, clean))) for each in results]
        speeds = [each["study, profile C"][1] / each[name][1] for each in (times, on_texture)]
        lena = psnr(apply(with_noise(clean[7], 1), 1), clean[7])
        rows.append([name, *scores, lena, sum(image.size for image in clean) / times[name][1] / 1e6, *speeds])
    table("Profiles", ["", "Set12 σ 10", "σ 25", "σ 50", "Lena σ 1", "Mpx/s", "× study", "× study, textured"], rows)


def masks_and_shapes() -> None:
    # As in the paper, the reference is a denoised Pléiades scene, and noise is added to it.
    clean = denoise(read_tiff(real("optical/pleiades_pan.tif"))[250:762, 250:762], "nl-bayes", sigma=14, profile="best")
    run = partial(denoise, with_noise(clean, 14), "nl-bayes", sigma=14, profile="paper-a")
    for name, values in (
        ("mask", [*product((1, 3, 5), repeat=2), ("pasteboost",) * 2]),
        ("shape", [(shape, shape) for shape in ("square", "disc", "diamond")]),
    ):
        results = race({", ".join(map(str, pair)): partial(run, **{name: pair}) for pair in values}, rounds=3)
        slowest = next(iter(results.values()))[1]
        rows = [[label, psnr(result, clean, 4095), seconds / slowest] for label, (result, seconds) in results.items()]
        table(f"`paper-a` by {name}", [f"{name} in steps 1, 2", "PSNR", "Relative time"], rows)


if __name__ == "__main__":
    profiles()
    masks_and_shapes()
