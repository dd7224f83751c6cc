"""The simulated scenes on which the contrast correction of ``sar-bayes`` is fitted. None is of Set12, or camera."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, zoom
from scipy.spatial import KDTree
from skimage import data

from stillscene.filters.noise.simulation import WHITE, Correlation, speckle_field
from tests.support.scenes import read_tiff, real

SIDE = 176
PHOTOGRAPHS = "astronaut astronaut coffee coffee chelsea rocket coins brick immunohistochemistry page gravel moon"
SATELLITES = "pleiades_pan quickbird_pan otb_panchro utm_4band_float64"


class Scene(NamedTuple):
    kind: str  # "picture", "bright" (a picture with radar's range and scatterers), "fields" or "flat"
    truth: np.ndarray
    noisy: np.ndarray
    looks: float
    correlation: Correlation


def pictures() -> list[np.ndarray]:
    """Gives grey or colour amplitudes from 0 to 1. Those richest in objects come twice."""
    photographs = [getattr(data, name)() for name in PHOTOGRAPHS.split()] + [*data.stereo_motorcycle()[:2]]
    found = [each / 255 for each in photographs]
    for name in SATELLITES.split():
        band = read_tiff(real(f"optical/{name}.tif")).astype(float)
        band = band[0] if band.ndim == 3 else band
        low, high = np.quantile(band, [0.005, 0.995])
        found.append(np.clip(0.08 + 0.85 * (band - low) / (high - low), 0.02, 1))
    return found


def random_scene(sources: list[np.ndarray], random: np.random.Generator) -> Scene:
    kind = str(random.choice(["picture", "bright", "fields", "flat"], p=[0.64, 0.07, 0.22, 0.07]))
    if kind in ("picture", "bright"):
        truth = _crop(_leaves(random) if random.random() < 0.3 else sources[random.integers(len(sources))], random) ** 2
    else:
        truth = _fields(random) if kind == "fields" else np.ones((SIDE, SIDE))
    if kind == "bright":
        points = (random.random(truth.shape) < 0.002) * 10 ** random.uniform(1, 3, truth.shape)
        truth = truth**1.7 * (1 + gaussian_filter(points, 0.6))
    if random.random() < (0.55 if kind == "picture" else 0.25):
        return Scene(kind, truth, truth * speckle_field(truth.shape, 1, WHITE, random), 1, WHITE)
    looks, form = float(random.choice([1, 1, 2, 3, 4, 5, 5, 8, 20])), random.random()
    down, across = np.clip(random.uniform(0.1, 0.7) + random.normal(0, 0.07, 2), 0, 0.8).round(2).tolist()
    if form < 0.75:
        correlation = WHITE if form < 0.25 else (down, across)
        told = WHITE if max(correlation) < 0.5 and random.random() < 0.5 else correlation  # as when only looks is given
        return Scene(kind, truth, truth * speckle_field(truth.shape, looks, correlation, random), looks, told)
    order, coarse = random.choice([0, 0, 1, 3]), WHITE if form < 0.85 else (0.45, 0.45)
    truth = truth.reshape(SIDE // 2, 2, -1, 2).mean(axis=(1, 3))
    speckle = speckle_field(truth.shape, looks, coarse, random)
    truth, noisy, speckle = (
        zoom(each, 2, order=order, grid_mode=True, mode="reflect") for each in (truth, truth * speckle, speckle)
    )
    lag_one = min(float(np.corrcoef(speckle[1:].ravel(), speckle[:-1].ravel())[0, 1]), 0.9)
    return Scene(kind, np.maximum(truth, 1e-3 * truth.mean()), noisy, float(1 / speckle.var()), (lag_one, lag_one))


def _crop(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    picture = picture @ random.dirichlet([0.5] * 3) if picture.ndim == 3 else picture
    side = min(round(SIDE * random.uniform(0.85, 2)), *picture.shape)
    top, left = (random.integers(length - side + 1) for length in picture.shape)
    crop = zoom(
        gaussian_filter(picture[top : top + side, left : left + side], 0.4 * max(side / SIDE - 1, 0)), SIDE / side
    )
    crop = np.rot90(crop.clip(0, 1), random.integers(4))[:, :: random.choice([-1, 1])]
    crop = 1 - crop if random.random() < 0.25 else crop
    return crop ** random.uniform(0.75, 1.3) + random.uniform(0.02, 0.08)


def _leaves(random: np.random.Generator) -> np.ndarray:
    """Gives a picture of overlapping ellipses and rectangles of all sizes, each shaded, and some striped or rough."""
    y, x = np.mgrid[: 3 * SIDE // 2, : 3 * SIDE // 2].astype(np.float32)
    picture, grain = np.full(y.shape, 0.5), gaussian_filter(random.normal(size=y.shape), random.uniform(0.8, 3))
    for radius in np.sort(random.uniform(0.008, 0.25, random.integers(40, 250)) ** -1)[::-1]:
        row, column, angle, pitch = random.uniform((0, 0, 0, 0.3), (len(y), len(y), np.pi, 1.5)).tolist()
        near = tuple(slice(max(int(at - 1.5 * radius), 0), int(at + 1.5 * radius) + 1) for at in (row, column))
        turned = (x[near] - column + 1j * (y[near] - row)) * np.exp(1j * angle)
        along, across = turned.real / radius, turned.imag / radius / random.uniform(0.1, 1)
        inside = (np.hypot(along, across) if random.random() < 0.6 else np.maximum(abs(along), abs(across))) < 1
        texture = (random.random() < 0.12) * np.sin(pitch * turned.real) + (random.random() < 0.3) * grain[near] * 3
        shade = 1 + random.normal(0, 0.2) * along + random.normal(0, 0.15) * across + random.uniform(0, 0.4) * texture
        picture[near] = np.where(inside, random.uniform(0.1, 0.9) * shade, picture[near])
    return gaussian_filter(picture, random.uniform(0.5, 1.2))


def _fields(random: np.random.Generator) -> np.ndarray:
    """Gives level fields with sharp edges, in straight rows or not, and sometimes with dark roads between them."""
    y, x = np.mgrid[:SIDE, :SIDE]
    sites = random.uniform(0, SIDE, (random.integers(3, 70), 2))
    if random.random() < 0.45:
        sites = np.stack(
            np.meshgrid(*(random.uniform(0, SIDE, random.integers(1, 8) + more) for more in (0, 4))), -1
        ).reshape(-1, 2)
    distances, nearest = KDTree(sites).query(np.stack([y, x], axis=-1), k=2)
    truth = np.exp(random.normal(0, random.uniform(0, 2.2), len(sites)))[nearest[..., 0]]
    truth = np.where(truth > 1, 10 ** random.uniform(0.5, 1.8), 1) if random.random() < 0.25 else truth
    apart = np.linalg.norm(sites[nearest[..., 0]] - sites[nearest[..., 1]], axis=-1)
    is_road = (distances[..., 1] ** 2 - distances[..., 0] ** 2) / (2 * apart) < random.uniform(1, 2.5)
    return np.where(is_road & (random.random() < 0.35), truth * random.uniform(0.05, 0.3), truth)
