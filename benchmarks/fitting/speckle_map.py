"""Fit the model of the speckle map:  python -m benchmarks.fitting.speckle_map [SCENES] [STEPS]"""

import sys
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from benchmarks.fitting import radar
from benchmarks.fitting.ground import Random, borrowed_scenes, ground, with_water
from benchmarks.fitting.training import TorchLayers, cached, fit
from stillscene.filters.noise.simulation import obliquity_of
from stillscene.filters.speckle.cell_model import CELL, WEIGHTS, Cells, Hints, ground_levels, model_inputs, network
from stillscene.filters.speckle.features import square_features

_SIDE, _BATCH = 160, 32
_FIRST_GEOCODED = 15_000
_SWAPPED = [1, 0, 3, 2]  # the features that change places when a scene is transposed
_MIRRORED = [5, 4]  # and, from the fifth on, when it is mirrored


class Example(NamedTuple):
    features: np.ndarray
    levels: np.ndarray
    truth: np.ndarray  # (log looks, down, across, obliquity, floor) of each cell


def example(seed: int) -> Example:
    random = np.random.default_rng([1, seed])
    if seed < _FIRST_GEOCODED:
        sensor = radar.sensor(random, is_white=random.random() < 0.15)
        has_floor, is_uneven = sensor.looks >= 1 and random.random() < 0.35, random.random() < 0.3
        scene = radar.observed(random, *ground(random, _SIDE), sensor, has_floor=has_floor, is_uneven=is_uneven)
    else:
        power, points = ground(random, _SIDE)
        scene = radar.geocoded_after_subtraction(
            random, with_water(random, power).astype("f4") if seed % 2 else power, points
        )
    looks, down, across, falling, rising = scene.figures[:, 2::4, 2::4]
    planes = [np.log(looks), *(-np.log1p(-each.clip(0, 0.97)) for each in (down, across))]
    planes += [obliquity_of(down, across, falling, rising), scene.floor[2::4, 2::4]]
    truth = np.array(planes, "f4").reshape(5, _SIDE // CELL, 4, -1, 4).mean(axis=(2, 4))
    return Example(*square_features(radar.stored(random, scene)), truth)


def _turned(random: Random, batch: Example) -> Example:
    """Transpose and mirror a batch at random, which only permutes its features."""
    features, levels, truth = batch
    if random.random() < 0.5:
        features, levels, truth = (each.swapaxes(-1, -2) for each in batch)
        features[:, :4], truth[:, 1:3] = features[:, _SWAPPED], truth[:, [2, 1]]
    for axis in -1, -2:
        if random.random() < 0.5:
            features, levels, truth = (np.flip(each, axis) for each in (features, levels, truth))
            features[:, 4:6], truth[:, 3] = features[:, _MIRRORED], -truth[:, 3]
    return Example(features, levels, truth)


def _hints(random: Random, truth: np.ndarray) -> Hints:
    """Draw what a whole scene might say: the figures of some cell, a little wrong, far wrong, or nothing."""
    count, rows, columns = len(truth), *(random.integers(truth.shape[-1], size=len(truth)) for _ in range(2))
    looks, down, across, _, floor = truth[np.arange(count), :, rows, columns].T
    error = np.where(random.random(count) < 0.8, 0.08, 0.7)
    is_told = random.random(count) < 0.65
    looks = np.where(is_told, np.exp(looks + error * random.normal(size=count)), np.nan)
    lags = (1 - np.exp(-each * np.exp(error * random.normal(size=count))) for each in (down, across))
    has_correlation = is_told & (random.random(count) < 0.85)
    down, across = (np.where(has_correlation, each.clip(0, 0.95), np.nan) for each in lags)
    floor = floor * np.exp(random.choice((0.15, 0.7), count) * random.normal(size=count))
    return Hints(looks, down, across, np.where(random.random(count) < np.where(is_told, 0.7, 0.2), floor, np.nan))


def _laplace(error: Tensor, doubt: Tensor) -> Tensor:
    """The negative log-likelihood of an error, weighted so that hard cells are not given up."""
    doubt = doubt.clamp(-4, 2)
    return (error * (-doubt).exp() + doubt) * (0.5 * doubt.detach()).exp()


def loss_of(layers: TorchLayers, batch: Example, hints: Hints) -> Tensor:
    inputs = torch.from_numpy(model_inputs(batch.features, batch.levels, hints))
    said = Cells(*network(layers, inputs).unbind(1)[: len(Cells._fields)])
    ground_level = torch.from_numpy(ground_levels(batch.levels))
    looks, down, across, obliquity, floor = torch.from_numpy(batch.truth.copy()).unbind(1)
    is_seen, has_floor = ground_level.isfinite(), floor > 0
    log_floor = (floor.clamp(min=1e-30).log() - ground_level.nan_to_num()).clamp(-6, 4)
    spectrum = ((said.down - down).abs() + (said.across - across).abs()) / 2
    losses = _laplace((said.log_looks - looks).abs(), said.looks_doubt) + _laplace(spectrum, said.correlation_doubt)
    losses += 6 * (said.obliquity - obliquity).square()
    losses += 2 * has_floor * _laplace((said.log_floor - log_floor).abs(), said.floor_doubt)
    losses += functional.binary_cross_entropy_with_logits(said.subtraction, has_floor.float(), reduction="none")
    return (losses * is_seen).sum() / is_seen.sum()


def main(count: int = 19_000, steps: int = 10_000) -> None:
    examples = Example(*cached("speckle_map", example, count))
    random, layers = np.random.default_rng(0), TorchLayers()

    def loss_of_batch() -> Tensor:
        chosen = random.integers(count, size=_BATCH)
        batch = _turned(random, Example(*(each[chosen] for each in examples)))
        return loss_of(layers, batch, _hints(random, batch.truth))

    fit(layers, loss_of_batch, steps, lambda: layers.save(WEIGHTS, borrowed_scenes()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
