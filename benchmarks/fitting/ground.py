"""Noise-free radar reflectivity for fitting: parcels, relief, towns, water, small things, and borrowed real scenes."""

from functools import cache
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image, ImageDraw
from scipy import fft, ndimage

from benchmarks.split import scenes

Random = np.random.Generator


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def fractal(random: Random, side: int, slope: float, stretch: float = 0.3) -> np.ndarray:
    """Return a field of unit variance whose amplitude spectrum falls as frequency ** -slope, in any direction."""
    down, across = fft.fftfreq(side).astype("f4")[:, None], fft.rfftfreq(side).astype("f4")
    angle, aspect = random.uniform(0, np.pi), float(np.exp(random.normal(0, stretch)))
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    radius = np.hypot((down * cos + across * sin) * aspect, (across * cos - down * sin) / aspect) + 1 / side
    field = fft.irfft2(fft.rfft2(random.standard_normal((side, side), "f4")) * radius ** -float(slope))
    return (field - field.mean()) / field.std()


def _outline(random: Random, centre: np.ndarray, sizes: tuple[float, float], angle: float, corners: int) -> list[float]:
    """Return the corners of a rectangle, or of an oval if there are more than four."""
    turns = np.exp(2j * np.pi * (np.arange(corners) + 0.5) / corners) * (2**0.5 if corners == 4 else 1)
    points = (turns.real * sizes[0] + 1j * turns.imag * sizes[1]) * np.exp(1j * angle)
    if corners == 4 and random.random() < 0.3:
        points += (random.normal(size=4) + 1j * random.normal(size=4)) * 0.3 * min(sizes)
    return (np.stack([points.real, points.imag], axis=1) + centre).ravel().tolist()


def _labels(random: Random, side: int, count: int, smallest: float, roundness: float) -> np.ndarray:
    """Draw overlapping fields, strips and ovals, the largest first, and return the number of each pixel's shape."""
    canvas, heading = Image.new("I", (side, side)), random.uniform(0, np.pi)
    pen, disorder = ImageDraw.Draw(canvas), random.choice((0.03, 1))
    sizes = np.sort(np.exp(random.uniform(np.log(smallest), np.log(side / 2), count)))[::-1]
    for label, size in enumerate(sizes, 1):
        is_strip = random.random() < 0.15
        extent = (size * 5, random.uniform(0.7, 5)) if is_strip else (size, size * random.uniform(0.3, 1))
        corners = 24 if random.random() < roundness else 4
        angle = heading + random.normal(0, disorder) + np.pi / 2 * random.integers(2)
        pen.polygon(_outline(random, random.uniform(0, side, 2), extent, angle, corners), fill=label)
    return np.asarray(canvas)


def _warped(random: Random, labels: np.ndarray, amount: float) -> np.ndarray:
    side = len(labels)
    shifts = (np.kron(fractal(random, side // 2, 2.8), np.ones((2, 2), "f4")) * amount for _ in range(2))
    rows, columns = (
        (place + shift).astype(int).clip(0, side - 1)
        for place, shift in zip(np.indices(labels.shape), shifts, strict=True)
    )
    return labels[rows, columns]


def _halved(plane: np.ndarray) -> np.ndarray:
    return (plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]) / 4


def _parcels(random: Random, side: int) -> np.ndarray:
    """Fields, roads and hedges, each with a texture of its own."""
    labels = _labels(random, 2 * side, int(log_uniform(random, 2, 250)), 4, 0.1)
    if random.random() < 0.5:
        labels = _warped(random, labels, random.exponential(4))
    levels = np.exp(random.normal(0, random.uniform(0.15, 1.1), labels.max() + 1)).astype("f4")
    roughness = random.exponential(0.2) * (random.random() < 0.75) * random.uniform(0, 1.5, len(levels))
    texture = roughness.clip(max=1)[labels[::2, ::2]] * fractal(random, side, random.uniform(0.3, 1.6))
    return _halved(levels[labels]) * np.exp(texture)


def _shaded_shapes(random: Random, side: int) -> np.ndarray:
    """Dead leaves: smooth, shaded shapes with soft or sharp edges. Some have furrows, or a texture."""
    labels = _labels(random, 2 * side, int(log_uniform(random, 4, 400)), random.uniform(2, 12), 0.6)
    labels = _warped(random, labels, random.exponential(6))
    count, coarse = labels.max() + 1, labels[::2, ::2]
    amplitude = _halved(random.uniform(random.uniform(0.03, 0.5), 1, count).astype("f4")[labels])
    log = random.normal(0, 0.15, count)[coarse] * fractal(random, side, 2.6)
    log += (random.exponential(0.1, count) * (random.random(count) < 0.3))[coarse] * fractal(random, side, 1.2, 0.8)
    rows, columns = np.indices((side, side))
    waves = np.exp(2j * np.pi * random.random(count)) * 2 * np.pi / random.uniform(3, 14, count)
    phase = waves.real[coarse] * rows + waves.imag[coarse] * columns + 2 * fractal(random, side, 3)
    log += (random.uniform(0.1, 0.5, count) * (random.random(count) < 0.07))[coarse] * np.sin(phase)
    return ndimage.gaussian_filter(amplitude * np.exp(log), log_uniform(random, 0.3, 1.2)) ** 2


def _relief(random: Random, side: int) -> np.ndarray:
    """Hills seen from the side: slopes that face the radar are bright, and ridges sharp."""
    height = fractal(random, side, random.uniform(1.7, 2.6))
    if random.random() < 0.6:
        height = -abs(height + random.normal()) + 0.5 * abs(fractal(random, side, 2.2))
    slope, angle = np.gradient(height), random.uniform(0, 2 * np.pi)
    facing = slope[0] * np.cos(angle) + slope[1] * np.sin(angle)
    cover = random.uniform(0, 0.4) * fractal(random, side, random.uniform(0.6, 1.6))
    return np.exp(log_uniform(random, 0.1, 0.9) * facing / facing.std() + cover)


def _sea(random: Random, side: int) -> np.ndarray:
    """Even ground: open water with wind streaks, or nothing at all."""
    streaks = random.uniform(0, 0.35) * fractal(random, side, random.uniform(1.6, 2.6), 0.5)
    return np.exp(streaks * (random.random() < 0.6))


@cache
def _borrowed_files() -> list[Path]:
    patterns = "optical/[loqw]*", "optical/utm_4band*", "ground/sentinel2_l*", "ground/worldview*", "stacks/land_*"
    return [path for pattern in patterns for path in scenes(pattern, set_aside=False)]


def borrowed_scenes() -> list[str]:
    """Return the names of the real scenes that the ground is partly made from."""
    return [f"{path.parent.name}/{path.name}" for path in _borrowed_files()]


@cache
def _picture(path: Path) -> np.ndarray:
    """Return the log of a real scene with little noise: an optical one, or the mean of a radar stack."""
    if path.suffix == ".npy":
        return np.log(np.load(path).mean(axis=0))
    with rasterio.open(path) as raster:
        band = raster.read(min(raster.count, 4)).astype("f4")
    return np.log(np.maximum(band - 0.8 * np.quantile(band, 0.01), 0.05 * band.std()))


def _borrowed(random: Random, side: int) -> np.ndarray:
    """A piece of a real scene, at any contrast, and sometimes as its negative."""
    picture = _picture(random.choice(_borrowed_files()))
    if min(picture.shape) >= 2 * side and random.random() < 0.4:
        picture = _halved(picture[: len(picture) // 2 * 2, : picture.shape[1] // 2 * 2])
    picture = np.pad(picture, [(0, max(side - length, 0)) for length in picture.shape], "symmetric")
    top, left = (random.integers(length - side + 1) for length in picture.shape)
    crop = np.rot90(picture[top : top + side, left : left + side], random.integers(4))
    contrast = random.choice((-1, 1, 1)) * random.uniform(0.25, 1.2)
    return np.exp(contrast * np.clip((crop - crop.mean()) / (crop.std() + 1e-6), -4, 4))


def with_water(random: Random, scene: np.ndarray) -> np.ndarray:
    side = len(scene)
    level = fractal(random, side, random.uniform(1.7, 2.6))
    is_water = abs(level) < random.uniform(0.02, 0.2) if random.random() < 0.3 else level > random.uniform(-0.5, 1.5)
    water = ndimage.gaussian_filter(is_water.astype("f4"), 0.5)
    return scene * (1 - water) + water * np.exp(random.uniform(-5, -1.2)) * _sea(random, side)


def _with_small_things(random: Random, scene: np.ndarray, line_share: float = 0.12) -> np.ndarray:
    """Add ponds, faint bright patches and thin lines, which a network would otherwise learn to erase."""
    side = 2 * len(scene)
    canvas = Image.new("F", (side, side), 1.0)
    pen, dark_share = ImageDraw.Draw(canvas), random.random()
    for _ in range(int(log_uniform(random, 1, 25) * (side / 256) ** 2)):
        decibels = -random.uniform(3, 16) if random.random() < dark_share else random.uniform(2, 10)
        size = log_uniform(random, 2, 10)
        extent = (
            (random.uniform(20, side), random.uniform(0.6, 3))
            if random.random() < line_share
            else (size, size * random.uniform(0.5, 1))
        )
        pen.polygon(
            _outline(random, random.uniform(0, side, 2), extent, random.uniform(0, np.pi), 16),
            fill=10 ** (decibels / 10),
        )
    return scene * _halved(np.asarray(canvas))


def _scatterers(random: Random, side: int) -> np.ndarray:
    """Return the power of point scatterers over their surroundings': lone ones, or the clusters of a town."""
    density = 10 ** random.uniform(-4.5, -1.1) * np.exp(random.uniform(0.5, 2) * fractal(random, side, 1.8))
    return (random.random((side, side)) < density) * np.exp(random.normal(1.8, 1.4, (side, side)).clip(max=8))


_KINDS = (_parcels, 0.3), (_shaded_shapes, 0.2), (_relief, 0.16), (_borrowed, 0.22), (_sea, 0.12)


def ground(random: Random, side: int, smooth_share: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return a scene's distributed reflectivity, and the power of its point scatterers, which do not speckle.

    A further ``smooth_share`` of the scenes are shaded shapes alone.
    """
    kinds, shares = zip(*_KINDS, strict=True)
    kind = _shaded_shapes if random.random() < smooth_share else kinds[random.choice(len(kinds), p=shares)]
    scene, points = kind(random, side), np.zeros((side, side))
    if kind is not _shaded_shapes:
        if kind is not _sea and random.random() < 0.4:
            scene = scene * np.exp(random.uniform(0, 0.4) * fractal(random, side, 2))
        if random.random() < (0.15 if kind is _sea else 0.5):
            points = _scatterers(random, side)
        if random.random() < 0.3:
            scene = with_water(random, scene)
        if random.random() < 0.3:
            scene = _with_small_things(random, scene)
    steady = random.choice((0, 0.5, 1))  # the share of a scatterer's power that is the same in every look
    return (scene * (1 + (1 - steady) * points)).astype("f4"), (scene * steady * points).astype("f4")


def even_ground(random: Random, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ground without texture, as ``ground`` does. Half of it has small things and thin lines."""
    scene = np.ones((side, side), "f4")
    return (_with_small_things(random, scene, line_share=0.4) if random.random() < 0.55 else scene), 0 * scene
