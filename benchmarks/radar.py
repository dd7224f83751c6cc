"""The patch-based radar filters on one core: speed against the PPB study, and quality."""

from functools import partial

import numpy as np
from skimage import data

from benchmarks.measuring import race, study, table
from stillscene import denoise
from tests.support.scenes import phase_rmse, psnr, quartile_biases, ripples, road_bias, set12, slc_pair, speckled

CORRELATED = (0.3, 0.4)
NAMES = "ppb", "nl-sar", "sar-bayes"


def speed() -> None:
    reflectivity = (np.block([[set12(8), set12(10)]]) + 1) ** 2
    noisy, pair = speckled(reflectivity, 1), slc_pair(np.indices(reflectivity.shape)[1] / 5, 0.7, reflectivity)
    contenders = {
        "study, four passes": partial(study("ppb_study").ppb, noisy, 5.54, 2.39, iterations=4),
        "`ppb`, the same passes": partial(denoise, noisy, "ppb", looks=1, prefilter=False, keep_targets=False),
        **{f"`{name}`": partial(denoise, noisy, name, looks=1) for name in NAMES},
        "`nl-insar`": partial(denoise, pair, "nl-insar"),
    }
    times = {name: seconds for name, (_, seconds) in race(contenders).items()}
    rows = [
        [name, 1e6 * own / noisy.size, times["study, four passes"] / own, own / times["`ppb`"]]
        for name, own in times.items()
    ]
    table("Speed", ["", "CPU s/Mpx", "× study", "Cost in `ppb`s"], rows)


def quality() -> None:
    camera, twelve, rows = [data.camera() + 1.0], [set12(number) + 1 for number in range(1, 13)], []
    for name in NAMES:
        scores = []
        for images, looks, correlation, told in (
            *((images, looks, (0, 0), (0, 0)) for images in (camera, twelve) for looks in (1, 4)),
            *((camera, 1, CORRELATED, told) for told in ((0, 0), CORRELATED)),
        ):
            noisy = [speckled(image**2, looks, correlation) for image in images]
            results = [denoise(image, name, looks=looks, correlation=told) for image in noisy]
            scores.append(
                np.mean([psnr(np.sqrt(result), image) for result, image in zip(results, images, strict=True)])
            )
        rows.append([f"`{name}`", *scores])
    header = [
        "",
        "Camera, 1 look",
        "4 looks",
        "Set12, 1 look",
        "4 looks",
        "Correlated, ignored",
        "modelled",
    ]
    table("Amplitude PSNR", header, rows)


def bias() -> None:
    truths, rows = [(set12(number) + 1) ** 2 for number in range(1, 13)], []
    for name in "no filter", *NAMES:
        despeckle = np.asarray if name == "no filter" else partial(denoise, filter=name, looks=1, domain="intensity")
        biases = 100 * np.array([quartile_biases(despeckle(speckled(truth, 1)), truth) for truth in truths])
        worst = biases[abs(biases).argmax(axis=0), range(4)]
        rows.append(
            [
                f"`{name}`" if name in NAMES else name,
                *(f"{mean:+.1f} ({most:+.1f})" for mean, most in zip(biases.mean(axis=0), worst, strict=True)),
                int(np.sum(abs(biases) <= 2)),
                int(np.sum(abs(biases).max(axis=1) <= 2)),
                *(f"{road_bias(despeckle, degrees):+.1f}" for degrees in (0, 30)),
            ]
        )
    header = ["", "Darkest", "Second", "Third", "Brightest", "Quartiles within 2%", "Images", "Road at 0°", "at 30°"]
    table("Bias at one look: Set12's quartiles in percent, as mean (worst image), and a road in dB", header, rows)


def flat_ground() -> None:
    cases = (1, (0, 0)), (1, CORRELATED), (5, (0.45, 0.45)), (5, (0.6, 0.7))
    rows = [[f"`{name}`", *(100 * ripples(name, *case) for case in cases)] for name in NAMES]
    header = ["", *(f"{looks} look{'s' * (looks > 1)}, {down} and {across}" for looks, (down, across) in cases)]
    table("Ripples on flat speckle, in percent of its level", header, rows)


def interferometry() -> None:
    y, x = np.mgrid[:256, :256]
    phases = {
        "Step": 1.5 * ((abs(y - 128) < 64) & (abs(x - 128) < 64)),
        "Rings": np.hypot(y - 128, x - 128) * np.pi / 8,
    }
    phases |= {
        f"Fringes at {angle}°": (x * np.cos(np.radians(angle)) + y * np.sin(np.radians(angle))) * np.pi / 8
        for angle in (0, 30, 135)
    }
    rows = [
        [
            f"`fringes={fringes}`".lower(),
            *(
                f"{phase_rmse(denoise(slc_pair(phase, 0.7), 'nl-insar', fringes=fringes)[1], phase):.3f}"
                for phase in phases.values()
            ),
        ]
        for fringes in (True, False)
    ]
    table("Phase RMSE at coherence 0.7, in radians", ["", *phases], rows)


if __name__ == "__main__":
    speed()
    quality()
    bias()
    flat_ground()
    interferometry()
