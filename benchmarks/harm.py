"""The harm test: real optical scenes with a little known noise added, denoised with no options.

A crop is harmed if the result is over 0.1 dB farther from the original than the noisy crop was. The loss is against a
run that is told the noise that was added.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from benchmarks.measuring import table
from benchmarks.real_scenes import crops, is_aside, optical_scenes
from stillscene import InputError, denoise
from tests.support.scenes import rmse

# The deviation of each band's own noise, at the highest frequencies of its flattest parts and unlike other bands.
OWN_NOISE = {
    "drone_rgba": (0.62, 0.69, 1.2),
    "landsat7_6band": (1.0, 0.88, 0.94, 0.48, 0.73, 0.87),
    "landsat8_reduced": (88.0, 70.0, 65.0),
    "otb_panchro": (29.0,),
    "pleiades_4band": (3.6, 2.6, 2.3, 6.1),
    "pleiades_forest": (4.5,),
    "pleiades_pan": (4.6,),
    "quickbird_pan": (0.93,),
    "sentinel2_red": (4.9,),
    "utm_4band_float64": (1.9, 1.7, 1.9, 3.6),
    "utm_pan_zero_border": (5.8,),
    "worldview3_rpc": (4.9,),
}
KINDS, STRENGTHS = ("white", "correlated", "poisson-gaussian"), (1, 2, 4, 8)
_TAPS = np.array([0.3, 1, 0.3]) / np.sqrt(1.18)


class Trial(NamedTuple):
    scene: str
    side: int | None
    kind: str
    strength: int
    clean: np.ndarray
    noisy: np.ndarray
    truth: dict[str, Any]  # the parameters of nl-bayes for the added noise


def with_noise(clean: np.ndarray, sigmas: np.ndarray, kind: str, seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Poisson-Gaussian noise has that deviation at the mean, and a fifth of its variance at zero."""
    noise, sigmas = np.random.default_rng(seed).standard_normal(clean.shape), sigmas[:, None, None]
    if kind == "poisson-gaussian":
        a, b = 0.2 * sigmas**2, 0.8 * sigmas**2 / np.nanmean(clean, axis=(1, 2), keepdims=True)
        return clean + np.sqrt(a + b * clean) * noise, {"a": a.ravel(), "b": b.ravel()}
    if kind == "correlated":
        noise = convolve1d(convolve1d(noise, _TAPS, 1, mode="wrap"), _TAPS, 2, mode="wrap")
    return clean + sigmas * noise, {"sigma": sigmas.ravel(), "correlation": 0.6 / 1.18 * (kind == "correlated")}


def trials() -> Iterator[Trial]:
    for name, scene in optical_scenes().items():
        for side, most in (128, 4), (256, 2), (None, 1):
            for number, crop in enumerate(crops(scene, side, most)):
                for bands in [[number % len(crop)], list(range(len(crop)))][: len(crop)]:
                    for kind in KINDS:
                        for strength in STRENGTHS:
                            seed = zlib.crc32(repr((name, side, number, bands, kind, strength)).encode())
                            sigmas = strength * np.array(OWN_NOISE[name])[bands]
                            yield Trial(
                                name, side, kind, strength, crop[bands], *with_noise(crop[bands], sigmas, kind, seed)
                            )


def gain(trial: Trial, *name: str, **parameters: Any) -> float:
    """Gives by how many decibels the result is nearer the original than the noisy crop is."""
    result = denoise(trial.noisy, *name, **parameters)
    return 20 * np.log10(rmse(trial.noisy, trial.clean) / rmse(result, trial.clean))


def main() -> None:
    found = defaultdict(list)
    for trial in trials():
        told = gain(trial, "nl-bayes", **trial.truth)
        try:
            blind = gain(trial)
        except InputError:  # it asked which filter to use
            blind = np.nan
        for key in ("Set aside" if is_aside(trial.scene) else "Tuned on"), f"{trial.strength}× the scene's own":
            found[trial.kind, key].append((blind, told - blind))
    rows = []
    for (kind, key), pairs in sorted(found.items(), key=lambda item: (KINDS.index(item[0][0]), item[0][1])):
        gains, losses = np.array(pairs).T
        harmed, asked = int(np.sum(gains < -0.1)), int(np.isnan(gains).sum())
        rows.append(
            [
                kind,
                key,
                len(gains),
                harmed,
                asked,
                *map(float, (np.nanmin(gains), np.nanmean(gains), np.nanmean(losses))),
            ]
        )
    table("The harm test, in dB", ["Noise", "", "Crops", "Harmed", "Asked", "Worst", "Mean gain", "Mean loss"], rows)


if __name__ == "__main__":
    main()
