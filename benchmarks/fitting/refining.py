"""Fit the last stage of a profile of sar-bayes:  python -m benchmarks.fitting.refining PROFILE STEPS

Each example is filtered as a user's scene would be, with the map that is estimated from it. So fit the map first.
"""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from benchmarks.fitting import radar
from benchmarks.fitting.ground import Random, borrowed_scenes, even_ground, fractal, ground
from benchmarks.fitting.training import TorchLayers, cached, fit
from benchmarks.split import scenes
from benchmarks.unseen_speckle import halves_of, other_dates
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.noise.simulation import obliquity_of
from stillscene.filters.sar_bayes.model import SarBayes
from stillscene.filters.sar_bayes.refining import gain, inputs_of
from stillscene.filters.sar_bayes.schemes import SCHEMES
from stillscene.filters.speckle.map import Speckle, SpeckleMap, scene_speckle

_SIDE, _CROP, _BATCH = 128, 64, 10
_EXAMPLES, _FIRST_EVEN = 10_000, 8000  # the last are of even ground, where hedging on texture would show as ripples
_STACK_SHARE, _SLC_SHARE = 0.07, 0.02


class Pair(NamedTuple):
    """A noisy image, and what the filter should predict from it."""

    noisy: np.ndarray
    target: np.ndarray
    guide: np.ndarray | None = None
    told: Speckle | None = None  # what a user says of the speckle
    weight: float | None = None  # for a target that has speckle of its own


def _simulated(random: Random, is_even: bool = False) -> Pair:
    is_white = random.random() < 0.2
    sensor = radar.sensor(random, is_white)
    if is_white and random.random() < 0.5:
        sensor = sensor._replace(looks=1)
    if is_even:
        sensor = sensor._replace(is_sharp=random.random() < 0.6)
    power, points = even_ground(random, _SIDE) if is_even else ground(random, _SIDE, smooth_share=0.45 * is_white)
    has_floor, is_uneven = sensor.looks >= 1 and not is_white and random.random() < 0.22, random.random() < 0.12
    scene = radar.observed(random, power, points, sensor, has_floor=has_floor, is_uneven=is_uneven)
    guide = told = None
    if not is_uneven and not is_white and random.random() < 0.3:
        own = ground(random, _SIDE)[0] ** random.uniform(0, 0.7) * np.exp(0.1 * fractal(random, _SIDE, 1))
        other = power ** random.uniform(0.3, 1.2) * own.astype("f4")
        guide = radar.imaged(random, other, points * other / power * random.random(points.shape, "f4") ** 3, sensor)[0]
    if not is_uneven and not has_floor and random.random() < 0.3:
        looks, *lags = scene.figures[:, 0, 0].tolist()
        down, across = np.clip(lags[:2], 0, 0.9).round(3).tolist()
        told = Speckle(looks * float(np.exp(random.normal(0, 0.06))), down, across, float(obliquity_of(*lags)))
    return Pair(radar.stored(random, scene), np.maximum(scene.truth - scene.floor, 0.02 * scene.truth), guide, told)


def _stack_files() -> list[Path]:
    return scenes("stacks/*", set_aside=False)


def _slc_files() -> list[Path]:
    return scenes("noisy/radarsat2_*", set_aside=False)


def _from_stack(random: Random) -> Pair:
    """One date predicts the mean of the others, at its own level: a wet or windy day is no noise."""
    files = _stack_files()
    stack, date = np.load(files[number := random.integers(len(files))]), random.integers(21)
    others = other_dates(stack, date)
    target = others * gaussian_filter(stack[date] / others, 8)
    guide = np.load(files[number ^ 1])[date] if random.random() < 0.4 else None  # the other polarisation is beside it
    return Pair(stack[date], target, guide, weight=5)


@cache
def _halves(file: Path) -> tuple[np.ndarray, np.ndarray]:
    with rasterio.open(file) as raster:
        slc = raster.read(1) + 1j * raster.read(2)
    return halves_of(slc * 100 / abs(slc).mean())


def _from_slc(random: Random) -> Pair:
    """The real part of a complex image predicts its imaginary part, or the other way round."""
    halves = np.array(_halves(random.choice(_slc_files())))
    top, left = (random.integers(side - _SIDE + 1) for side in halves.shape[1:])
    return Pair(*random.permutation(halves)[:, top : top + _SIDE, left : left + _SIDE], weight=1)


def example(seed: int) -> list[np.ndarray]:
    """Return, for each profile, its planes at full resolution, its planes at half, and the example's weight."""
    random = np.random.default_rng([2, seed])
    choice = random.random()
    source = _from_stack if choice < _STACK_SHARE else _from_slc if choice > 1 - _SLC_SHARE else _simulated
    pair = _simulated(random, is_even=True) if _FIRST_EVEN <= seed < _EXAMPLES else source(random)
    box = Box.of(pair.noisy.shape)
    noisy = Block(pair.noisy[None].astype("f4"), box, box)
    guide = None if pair.guide is None else noisy.with_pixels(pair.guide[None].astype("f4"))
    try:
        typical = pair.told or scene_speckle([pair.noisy])
    except InputError:  # nearly all of it is missing
        return example(seed + 10**6)
    is_uniform = pair.told or random.random() < 0.1
    speckle = SpeckleMap.of(noisy, box, typical, () if is_uniform else ("looks", "correlation", "floor"))
    noisy, found = noisy.with_pixels(noisy.pixels + speckle.floor_in(box)), []
    for profile in SCHEMES:
        _, estimate = SarBayes(profile=profile, correlation=typical.correlation).non_local(noisy, box, speckle)
        estimate.pixels[~(estimate.pixels > 1e-30)] = np.nan
        whole = Box(0, 0, *(side // 8 * 8 for side in box.shape))
        fine, coarse, ratio, deviation = inputs_of(noisy, estimate, speckle, whole, guide)
        target = np.nan_to_num((pair.target + speckle.floor_in(box)) / estimate.pixels[0], nan=1)[whole.within(box)]
        target = target.clip(1e-3, 1e3)
        # Even ground has little error left, but that is what the eye sees as ripples.
        error = _deviance(torch.ones(whole.shape), torch.from_numpy(target)).numpy()[fine[2] > 0]
        weight = pair.weight or (error.sum() / max(error.size, 1) + 0.001) ** -0.5
        planes = np.array([*fine, ratio.clip(-10, 1e3), np.broadcast_to(deviation, whole.shape), target])
        found += [_tiled(planes, _SIDE), _tiled(coarse, _SIDE // 2), np.float32(weight)]
    return found


def _tiled(planes: np.ndarray, side: int) -> np.ndarray:
    return np.pad(planes, [(0, 0), *((0, side - each) for each in planes.shape[1:])], "wrap").astype(np.float16)


def _deviance(estimate: Tensor, target: Tensor) -> Tensor:
    """The gamma deviance. A ratio over e³ counts only linearly in its log, so that no one scatterer decides."""
    error = target.log() - estimate.log()
    return error.clamp(max=3).exp() * (1 + (error - 3).relu()) - error - 1


def _crop(random: Random, fine: np.ndarray, coarse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut a square from an example, and turn it at random along with its spectrum."""
    top, left = random.integers((_SIDE - _CROP) // 2 + 1, size=2)
    fine = fine[:, 2 * top : 2 * top + _CROP, 2 * left : 2 * left + _CROP]
    coarse = coarse[:, top : top + _CROP // 2, left : left + _CROP // 2].copy()
    if random.random() < 0.5:
        fine, coarse = fine.swapaxes(1, 2), coarse[[0, 2, 1, 3, 4, 5]].swapaxes(1, 2)
    for axis in 1, 2:
        if random.random() < 0.5:
            fine, coarse = np.flip(fine, axis), np.flip(coarse, axis)
            coarse[3] *= -1
    return fine, coarse


def main(profile: str, steps: int) -> None:
    first = 3 * list(SCHEMES).index(profile)
    fines, coarses, weights = cached("refining", example, _EXAMPLES)[first : first + 3]
    random, layers, network = np.random.default_rng(0), TorchLayers(), SCHEMES[profile].network

    def loss_of_batch() -> Tensor:
        chosen = random.integers(_EXAMPLES, size=_BATCH)
        crops = zip(*(_crop(random, fines[each], coarses[each]) for each in chosen), strict=True)
        fine, coarse = (torch.from_numpy(np.stack(each)).float() for each in crops)
        with torch.autocast("cpu", torch.bfloat16):
            outputs = network.outputs(layers, torch.cat([layers.fold(fine[:, :4]), coarse], 1))
        change, trust = layers.unfold(outputs.float()).unbind(1)
        is_valid, ratio, deviation, target = fine[:, [2, 4, 5, 6]].unbind(1)
        losses = _deviance(gain(change, trust, ratio, deviation, torch.exp), target) * is_valid
        return (losses.mean((1, 2)) * torch.from_numpy(weights[chosen])).mean()

    seen = {*borrowed_scenes(), *(f"{file.parent.name}/{file.name}" for file in (*_stack_files(), *_slc_files()))}
    fit(layers, loss_of_batch, steps, lambda: layers.save(network.weights, seen))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
