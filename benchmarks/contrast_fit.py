"""Fits the contrast correction of ``sar-bayes`` again, and writes ``contrast_weights.py``. It takes a few minutes.

The loss is the error in decibels, plus a price on the bias of each brightness quartile. For pictures at one look, a
multiplier on each quartile also drives their mean bias to zero. The fit starts from the present weights or, with
``--fresh``, from random ones, which a change of the features needs.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, median_filter, minimum_filter, uniform_filter

from benchmarks.contrast_scenes import Scene, pictures, random_scene
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.sar_bayes import contrast_features, contrast_weights
from stillscene.filters.sar_bayes.contrast_features import FEATURES, SIGNED
from stillscene.filters.sar_bayes.model import SarBayes
from stillscene.filters.speckle import local_mean
from tests.support.scenes import quartiles

SCENES, UPDATES, UNITS = 1400, 11_000, 48
# Decibels for each percent of bias in each class of pixels. Bright pixels cost the most error to move.
PRICES = np.array([0.019, 0.03, 0.017, 0.06, 0, 0])
FIELD_PRICES = np.array([0.2, 0.15, 0.1, 0.1, 0.08, 0])
DEAREST = np.array([0.01, 0.035, 0.03, 0.09, 0, 0])  # the limits of the multipliers, in the same unit
SHARES = {"picture": 1.0, "bright": 0.5, "fields": 0.7, "flat": 0.25}


class Example(NamedTuple):
    scene: Scene
    inputs: np.ndarray  # (feature, pixel), saturated, in half precision
    log: np.ndarray
    classes: np.ndarray  # each pixel's quartile, or 4 on a road and 5 on an edge


def example(scene: Scene) -> Example:
    box = Box.of(scene.noisy.shape)
    noisy = Block(scene.noisy[None].astype(np.float32), box, box)
    chosen = SarBayes(looks=(scene.looks,), correlation=scene.correlation, keep_targets=False)
    scene = scene._replace(looks=chosen.looks_of(0))
    _, logs = chosen.uncorrected(noisy, box, 0)
    planes = contrast_features.features(noisy, logs, scene.looks, box)[..., : box.right].reshape(FEATURES, -1)
    planes = planes / (abs(planes) + contrast_features.half_saturations(scene.looks)[:, None])
    scene = scene._replace(truth=scene.truth.astype(np.float32), noisy=noisy.pixels[0])
    classes = quartiles(scene.truth).astype(np.int8)
    if scene.kind == "fields":  # a field's inside must be right by itself, and not make up for its blurred edge
        classes[maximum_filter(scene.truth, 5) > minimum_filter(scene.truth, 5)] = 5
        classes[scene.truth < 0.4 * median_filter(scene.truth, 11)] = 4
        classes[np.bincount(classes.ravel())[classes] < 300] = 5
    return Example(scene, planes.astype(np.float16), logs.pixels[-1].copy(), classes.ravel())


def gradients(each: Example, weights: list[np.ndarray], multipliers: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Gives the gradient of one scene's loss by the weights, and the bias of its quartiles in percent."""
    (hidden, gains), scene, inputs = weights, each.scene, each.inputs.astype(np.float32)
    terms, deviation = contrast_features.noise_terms(scene.looks, scene.correlation), scene.looks**-0.5
    units = np.maximum(hidden[:, :FEATURES] @ inputs + (hidden[:, FEATURES:] @ terms)[:, None], 0)
    factors = np.vstack([inputs[:SIGNED], np.ones_like(inputs[:1])])
    change = ((gains[:, :-1] @ units + gains[:, -1:]) * factors).sum(axis=0)
    estimate = np.exp(each.log + deviation * change.reshape(each.log.shape))

    def mean(plane: np.ndarray) -> np.ndarray:
        return uniform_filter(plane, local_mean.REACH + 1)

    energy = mean(estimate**2)
    rates = mean(scene.noisy - estimate) / energy
    rate = mean(rates)
    result = estimate * np.clip(1 + estimate * rate, 0.25, 4)
    by_result, biases = _loss_gradient(each, result, multipliers)
    back = mean(by_result * estimate**2) / energy
    by_estimate = by_result * (1 + 2 * estimate * rate) - mean(back) - 2 * estimate * mean(back * rates)
    by_gains = factors * (by_estimate * estimate * deviation).ravel()
    by_units = (gains[:, :-1].T @ by_gains) * (units > 0)
    return [
        np.hstack([by_units @ inputs.T, np.outer(by_units.sum(axis=1), terms)]),
        np.hstack([by_gains @ units.T, by_gains.sum(axis=1, keepdims=True)]),
    ], biases


def _loss_gradient(each: Example, result: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The error is that of the amplitude for pictures, and of the logarithm for the other kinds."""
    truth, kind = each.scene.truth, each.scene.kind
    root = np.sqrt(result)
    error, slope = (root - np.sqrt(truth), 0.5 / root) if kind == "picture" else (np.log(result / truth), 1 / result)
    by_result = 20 / math.log(10) * error * slope / np.sum(error**2)
    totals = np.bincount(each.classes, truth.ravel(), 6) + 1e-30
    biases = 100 * ((np.bincount(each.classes, result.ravel(), 6) + 1e-30) / totals - 1)
    prices = FIELD_PRICES if kind == "fields" else PRICES
    by_bias = (prices * biases / np.hypot(biases, 1.5) + multipliers) * (kind != "flat")
    by_result += (100 * by_bias / totals).astype(np.float32)[each.classes].reshape(truth.shape)
    return SHARES[kind] * by_result, biases


def fit(examples: list[Example], is_fresh: bool) -> list[np.ndarray]:
    """Runs Adam on one scene at a time."""
    random = np.random.default_rng(0)
    weights = [random.normal(0, 0.5, (UNITS, FEATURES + 3)).astype("f4"), np.zeros((SIGNED + 1, UNITS + 1), "f4")]
    weights[0][:, FEATURES] = 0.2 - 0.4 * weights[0][:, SIGNED:].sum(axis=1) + 0.4 * weights[0][:, FEATURES]
    if not is_fresh:
        weights = [np.array(each, np.float32) / 1000 for each in (contrast_weights.HIDDEN, contrast_weights.GAINS)]
    means, squares = ([np.zeros_like(each) for each in weights] for _ in range(2))
    multipliers = np.zeros(6)
    for update in range(UPDATES):
        each = examples[random.integers(len(examples))]
        is_held = (each.scene.kind, each.scene.looks, each.scene.correlation) == ("picture", 1, WHITE)
        slopes, biases = gradients(each, weights, multipliers * is_held)
        multipliers = np.clip(multipliers + is_held * 1e-4 * biases.clip(-5, 5), -DEAREST, DEAREST)
        rate = min(update / 200, 1 - update / UPDATES) * (1 if is_fresh else 0.5)
        for weight, slope, mean, square, step in zip(weights, slopes, means, squares, (0.015, 0.002), strict=True):
            mean += 0.1 * (slope - mean)
            square += max(0.005, 1 / (update + 1)) * (slope**2 - square)
            weight -= rate * step * (mean / (np.sqrt(square) + 1e-9) + 0.01 * weight)
    return weights


def write(weights: list[np.ndarray]) -> None:
    lines = ['"""The weights of the contrast correction, in thousandths, from `python -m benchmarks.contrast_fit`."""']
    lines += ["", "# fmt: off"]
    for name, rows in zip(("HIDDEN", "GAINS"), weights, strict=True):
        lines.append(f"{name} = (")
        for row in np.round(1000 * rows).astype(int).tolist():
            halves = (", ".join(map(str, part)) for part in (row[: len(row) // 2], row[len(row) // 2 :]))
            lines.append("    ({},\n     {}),".format(*halves))
        lines.append(")")
    Path(contrast_weights.__file__).write_text("\n".join(lines) + "\n")


def examples() -> list[Example]:
    sources, random = pictures(), np.random.default_rng(0)
    return [example(random_scene(sources, random)) for _ in range(SCENES)]


if __name__ == "__main__":
    write(fit(examples(), "--fresh" in sys.argv))
