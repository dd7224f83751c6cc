"""Blind estimates on Set12 and the Pléiades scene with added noise: each image's error, and what it costs in PSNR."""

import numpy as np

from benchmarks.measuring import table
from stillscene import denoise, estimate_noise
from stillscene.filters.noise.simulation import gaussian_field
from tests.support.scenes import psnr, read_tiff, real, set12, speckled


def errors(clean: np.ndarray, sigma: float, looks: float, correlation: tuple[float, float]) -> list[float]:
    if sigma:
        noisy = clean + sigma * gaussian_field(clean.shape, correlation, np.random.default_rng(0))
        found, name, told, shown = estimate_noise(noisy), "nl-bayes", {"sigma": sigma}, np.asarray
    else:
        noisy = speckled(clean**2, looks, correlation)
        found, name, told, shown = estimate_noise(noisy, "speckle"), "sar-bayes", {"looks": looks}, np.sqrt
    level = found.sigma / sigma if sigma else found.looks / looks
    blind, knowing = (
        psnr(shown(denoise(noisy, name, **given)), clean) for given in ({}, told | {"correlation": correlation})
    )
    return [100 * abs(level - 1), max(abs(np.subtract(found.correlation, correlation))), knowing - blind]


def main() -> None:
    images = [*(set12(number) + 1 for number in range(1, 13)), read_tiff(real("optical/pleiades_pan.tif"))]
    white, blurred, rows = (0.0, 0.0), (0.3, 0.4), []
    for sigma, looks, correlation in (
        (10, 0, white),
        (25, 0, white),
        (50, 0, white),
        (25, 0, blurred),
        (0, 1, white),
        (0, 10, white),
        (0, 4, blurred),
    ):
        *twelve, pleiades = (errors(image, sigma, looks, correlation) for image in images)
        cells = [
            " / ".join(f"{value:.2f}" for value in each)
            for each in zip(np.median(twelve, 0), np.max(twelve, 0), pleiades, strict=True)
        ]
        rows.append([(f"σ {sigma}" if sigma else f"{looks} looks") + ", correlated" * any(correlation), *cells])
    table(
        "Set12's median / its worst / Pléiades", ["Noise", "Error in level, %", "In correlation", "PSNR lost, dB"], rows
    )


if __name__ == "__main__":
    main()
