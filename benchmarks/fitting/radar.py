"""What a radar makes of the ground: speckle through a point-spread function, geocoding, noise subtraction, storage."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from benchmarks.fitting.ground import Random, fractal, log_uniform

_MOST_SUMMED = 6  # more looks than this, or a fraction, are drawn as one nearly Gaussian field, which is quicker


class Sensor(NamedTuple):
    """How one part of a scene was imaged and resampled."""

    looks: float  # before resampling; 0.5 is the real part of one complex image
    oversampling: tuple[float, float]
    pedestal: float  # of the raised cosine over the band; 1 is no window, and 0 stands for a Gaussian
    grid: np.ndarray | None  # from the result's pixels to the radar's
    order: int  # of the interpolation
    is_sharp: bool = False  # the ground is finer than the speckle, as where looks were averaged afterwards


class Observed(NamedTuple):
    """A simulated scene. Each field is a (y, x) plane."""

    intensity: np.ndarray  # with the thermal noise still in it
    truth: np.ndarray  # its expectation
    floor: np.ndarray  # the thermal noise that is to be subtracted
    figures: np.ndarray  # (looks, and the correlation at the lags (1, 0), (0, 1), (1, 1) and (1, -1)) of each pixel


def sensor(random: Random, is_white: bool = False) -> Sensor:
    looks = random.choice((0.5, 1, 2, 3, 4, 5, 0), p=(0.1, 0.27, 0.07, 0.07, 0.13, 0.1, 0.26))
    looks = looks or log_uniform(random, *random.choice(((1.5, 6), (6, 25), (25, 1500)), p=(0.2, 0.57, 0.23)))
    if is_white:
        return Sensor(looks, (1, 1), 1, None, 1)
    common = log_uniform(random, 1, 2.6) if random.random() < 0.93 else random.uniform(2.6, 5)
    down, across = np.maximum(common * np.exp(random.normal(0, random.choice((0.08, 0.3)), 2)), 1)
    grid = None
    if looks >= 1 and random.random() < 0.4:
        angle = random.uniform(0, np.pi) * (random.random() < 0.75)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        scale = np.exp(random.normal(-0.1, 0.25) + random.normal(0, 0.15, 2)) * min(common, 1.6) ** 0.5
        grid = scale[:, None] * turn
        if random.random() < 0.45:  # an oblong resolution cell, which geocoding turns oblique
            down, across = random.permutation([random.uniform(1, 1.5), random.uniform(1.8, 4)])
        if random.random() < 0.2:  # a finer grid than the radar's
            grid, down, across = turn / random.choice((1.5, 2, 2, 3)), down**0.5, across**0.5
    order = random.choice((0, 1, 3), p=(0.25, 0.6, 0.15))
    return Sensor(
        looks, (down, across), random.choice((0, 1, random.uniform(0.54, 1)), p=(0.25, 0.25, 0.5)), grid, order
    )


def _other_part(random: Random, first: Sensor) -> Sensor:
    """Return how another part of the same scene was imaged: another swath or mosaic piece, or a stretched slope."""
    choice = random.random()
    if choice < 0.15:
        return sensor(random)
    if choice < 0.6 or first.looks < 1:
        looks = max(first.looks * np.exp(random.normal(0, 0.8)), 1)
        return first._replace(looks=looks if looks > _MOST_SUMMED else round(looks))
    stretch = np.diag(random.permutation([1, log_uniform(random, 0.2, 0.8)]))
    return first._replace(grid=stretch if first.grid is None else stretch @ first.grid, order=1)


def _transfer(side: int, of: Sensor) -> np.ndarray:
    gains = []
    for factor in of.oversampling:
        frequency = fft.fftfreq(side) * factor
        gain = (abs(frequency) <= 0.5) * (of.pedestal + (1 - of.pedestal) * np.cos(2 * np.pi * frequency))
        gain = gain if of.pedestal else np.exp(-6 * frequency**2 * (1 - factor**-2))
        gains.append(gain / np.sqrt(np.mean(gain**2)))
    return np.outer(*gains).astype("f4")[:, : side // 2 + 1]


def imaged(
    random: Random, power: np.ndarray, points: np.ndarray, of: Sensor, least: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the speckled intensity of distributed ``power`` and steady ``points``, and its expectation.

    The intensity is raised to ``least`` before it is resampled.
    """
    side, transfer = len(power), _transfer(len(power), of)
    spread = fft.irfft2(transfer) ** 2

    def focused(field: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(field) * transfer)

    def blurred(plane: np.ndarray) -> np.ndarray:
        return np.maximum(fft.irfft2(fft.rfft2(plane.astype(float)) * fft.rfft2(spread)), plane.min() / 2).astype("f4")

    if of.looks > _MOST_SUMMED or of.looks % 0.5:
        truth = power if of.is_sharp else blurred(power + points)
        spectrum = np.sqrt(fft.rfft2(fft.irfft2(transfer**2) ** 2).real.clip(0))
        normal = fft.irfft2(fft.rfft2(random.standard_normal((side, side), "f4")) * spectrum)
        intensity = truth * (1 - 1 / (9 * of.looks) + normal / (9 * of.looks) ** 0.5).clip(0.01) ** 3
    else:
        # Sidelobes of the ground would hide small dark things, so most scenes are blurred first and speckled then.
        parts, is_coherent = round(2 * of.looks), random.random() < 0.6 and not of.is_sharp
        blur = (0.17 if of.is_sharp else 0.3) * np.array(of.oversampling)
        clutter = blurred(power) if is_coherent else ndimage.gaussian_filter(power, blur)
        noise = random.standard_normal((parts, side, side), "f4")
        fields = focused(noise * np.sqrt(power)) if is_coherent else focused(noise) * np.sqrt(clutter)
        truth = clutter
        if points.any():
            phases = random.uniform(0, 2 * np.pi, (parts + 1) // 2 * side * side).astype("f4").reshape(-1, side, side)
            fields += focused(np.concatenate([np.cos(phases), np.sin(phases)])[:parts] * np.sqrt(2 * points))
            truth = clutter + blurred(points)
        intensity = np.mean(fields**2, axis=0)
    if least is not None:
        intensity = np.maximum(intensity, least)
    if of.grid is None:
        return intensity, truth
    shift = random.random(2)
    resampled = (
        ndimage.affine_transform(plane, of.grid, shift, order=order, mode="grid-wrap")
        for plane, order in ((intensity, of.order), (truth, min(of.order, 1)))
    )
    return next(resampled), next(resampled)


def speckle_figures(random: Random, of: Sensor, side: int = 128) -> np.ndarray:
    """Measure a sensor's looks and correlations on even ground."""
    if of.grid is None and of.oversampling == (1, 1) and of.pedestal == 1:
        return np.array([of.looks, 0, 0, 0, 0])
    if of.grid is None:
        lags = fft.irfft2(_transfer(side, of) ** 2) ** 2
        return np.array([of.looks, lags[1, 0], lags[0, 1], lags[1, 1], lags[1, -1]])
    # Resampling is linear in the intensity, so a field of very many looks stands for any.
    even = np.ones((side, side), "f4")
    noise = imaged(random, even, 0 * even, of._replace(looks=1e4, grid=None))[0] - 1
    after = ndimage.affine_transform(noise, of.grid, random.random(2), order=of.order, mode="grid-wrap")
    pairs = (after[1:], after[:-1]), (after[:, 1:], after[:, :-1])
    pairs += (after[1:, 1:], after[:-1, :-1]), (after[1:, :-1], after[:-1, 1:])
    lags = [1 - np.mean((first - second) ** 2) / (2 * after.var()) for first, second in pairs]
    return np.array([of.looks * noise.var() / after.var(), *lags])


def thermal_noise(random: Random, power: np.ndarray) -> np.ndarray:
    """Return a noise floor near the darker parts of a scene: even, or scalloped across swaths."""
    level = np.quantile(power[::4, ::4], random.uniform(0.02, 0.5)) * log_uniform(random, 0.25, 8)
    side = len(power)
    if random.random() < 0.4:
        return np.full((side, side), level, "f4")
    rows, columns = np.indices((side, side))
    angle = random.choice((0, np.pi / 2)) + random.normal(0, 0.2) * (random.random() < 0.5)
    across = (columns * np.cos(angle) + rows * np.sin(angle)) / log_uniform(random, 200, 2000) + random.random() + 2
    steps = random.normal(0, 1.7, 6)[across.astype(int)]
    decibels = random.uniform(0, 6) * (across % 1 * 2 - 1) ** 2 + steps
    return (level * 10 ** ((decibels - decibels.mean()) / 10)).astype("f4")


def observed(
    random: Random, power: np.ndarray, points: np.ndarray, first: Sensor, *, has_floor: bool, is_uneven: bool
) -> Observed:
    """Image the ground with one sensor or, if ``is_uneven``, a part of it with another."""
    side = len(power)
    floor = thermal_noise(random, power) if has_floor else np.zeros_like(power)

    def by(of: Sensor) -> list[np.ndarray]:
        planes = [*imaged(random, power + floor, points, of), floor]
        if of.grid is not None and has_floor:
            planes[2] = ndimage.affine_transform(floor, of.grid, order=0, mode="grid-wrap")
        return [*planes, np.broadcast_to(speckle_figures(random, of).astype("f4")[:, None, None], (5, side, side))]

    planes = by(first)
    if is_uneven:
        along = np.indices((side, side))[random.integers(2)]
        strip = abs(along - random.uniform(0, side)) < log_uniform(random, 16, side)
        part = strip if random.random() < 0.6 else fractal(random, side, 2.8) > random.uniform(-1, 1)
        planes = [np.where(part, other, own) for own, other in zip(planes, by(_other_part(random, first)), strict=True)]
    return Observed(*planes)


def geocoded_after_subtraction(random: Random, power: np.ndarray, points: np.ndarray) -> Observed:
    """Image the ground as most Sentinel-1 backscatter is made: the floor is subtracted and clipped before geocoding.

    Interpolation then leaves no pixel at the clipping level. Some scenes keep their thermal noise, and in some it is
    too faint to see.
    """
    angle, sizes = random.uniform(0, np.pi), np.exp(random.normal(0, 0.2, (2, 1))) * random.choice((1, 1, 1, 2, 3))
    grid = sizes * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    oversampling = tuple(random.uniform(1.6, 2.8) * np.exp(random.normal(0, 0.07, 2)))
    of = Sensor(
        random.choice((3, 4, 4, 5, 5, 10)), oversampling, random.uniform(0.6, 0.9), grid, random.choice((1, 1, 0))
    )
    noise = thermal_noise(random, power) * np.float32(random.choice((1, 1, log_uniform(random, 0.03, 1))))
    floor = noise * (random.random() < 0.65)
    intensity, truth = imaged(
        random, power + noise, points, of, least=floor * np.float32(1 + log_uniform(random, 1e-3, 0.1))
    )
    floor = ndimage.affine_transform(floor, grid, order=0, mode="grid-wrap")
    figures = np.broadcast_to(speckle_figures(random, of).astype("f4")[:, None, None], (5, *power.shape))
    return Observed(np.maximum(intensity, 1.001 * floor), truth, floor, figures)


def stored(random: Random, scene: Observed) -> np.ndarray:
    """Subtract the floor, and spoil the intensity as products do: by clipping, rounding, masks and fill."""
    values, side, choice = scene.intensity - scene.floor, len(scene.floor), random.random()
    typical = float(np.median(scene.truth[::4, ::4]))
    if scene.floor.any():
        least = float(scene.floor.mean()) * log_uniform(random, 1e-4, 0.15)
        forms = (
            values,
            values.clip(0),
            values.clip(least),
            np.where(values > 0, values, np.nan),
            abs(values).clip(least),
        )
        values = forms[random.choice(5, p=(0.25, 0.2, 0.25, 0.2, 0.1))]
    elif choice < 0.06:  # dropped samples
        values = np.where(random.random(values.shape) < log_uniform(random, 0.003, 0.1), 0, values)
    elif choice < 0.12:  # stretched for display, or masked where dark
        least = np.quantile(values[::2, ::2], log_uniform(random, 0.005, 0.1))
        values = np.where(values > least, values, random.choice((least, np.nan)))
    elif choice < 0.15:  # fill that nothing declares
        is_fill = random.random(values.shape) < log_uniform(random, 0.001, 0.1)
        values = np.where(is_fill, -typical * log_uniform(random, 30, 1e7), values)
    elif choice < 0.2 and scene.figures[0].max() < 20:  # whole numbers
        step = typical / log_uniform(random, 4, 100)
        values = np.round(values / step) * step
    if random.random() < 0.1:
        step = (typical / random.uniform(8, 60) ** 2 / max(scene.figures[0].max() / 5, 1)) ** 0.5
        values = np.sign(values) * (np.round(np.sqrt(abs(values)) / step) * step) ** 2
    if random.random() < 0.08:
        values = np.where(random.random(values.shape) < log_uniform(random, 0.003, 0.15), np.nan, values)
    if random.random() < 0.15:
        is_outside = fractal(random, side, 2.8) > random.uniform(-0.5, 1.5)
        values = np.where(is_outside, random.choice((0, np.nan, np.nan)), values)
    return values.astype("f4")
