"""Scenes to test on, and ways to judge a result."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from scipy.ndimage import gaussian_filter

from stillscene import denoise
from stillscene.filters.core.geometry import Block, Box, working_pixels
from stillscene.filters.noise.landscape import landscape
from stillscene.filters.noise.simulation import speckle_field
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.workers.arrays.stack import Stack

SHARED = Path(__file__).parents[3] / "shared"
UTM = {"crs": "EPSG:32631", "transform": rasterio.transform.from_origin(370_000, 4_830_000, 0.5, 0.5)}


def real(name):
    """Return the path of a real scene, or skip the test if there is none."""
    if not (path := SHARED / "data" / name).exists():
        pytest.skip("the real scenes are not beside this checkout")
    return path


def set12(number):
    """Return a grey photograph of the Set12 benchmark."""
    return np.asarray(Image.open(real(f"set12/{number:02}.png")), float)


@cache
def clean_scene(height=200, width=230, seed=0):
    """Return a generated scene without noise. It is shared, and so read-only."""
    scene = landscape(height, width, seed)
    scene.flags.writeable = False
    return scene


def with_noise(clean, sigma, seed=0):
    return (clean + sigma * np.random.default_rng(seed).standard_normal(np.shape(clean))).astype(np.float32)


def noisy_scene(height=200, width=230, sigma=60, seed=0):
    return with_noise(clean_scene(height, width, seed), sigma, seed)


def rmse(result, truth):
    return float(np.sqrt(np.nanmean(np.square(result - truth, dtype=float))))


def psnr(result, truth, peak=255):
    return 20 * np.log10(peak / rmse(result, truth))


def write_tiff(path, pixels, driver="GTiff", **profile):
    pixels = pixels.reshape(-1, *pixels.shape[-2:])
    count, height, width = pixels.shape
    with rasterio.open(path, "w", driver, width, height, count, **(UTM | {"dtype": pixels.dtype} | profile)) as raster:
        raster.write(pixels)
    return path


def read_tiff(path, **options):
    with rasterio.open(path, **options) as raster:
        return raster.read(1) if raster.count == 1 else raster.read()


def resolved_filter(image, name, **parameters):
    """Return the recipe that a filter resolves to on an image, and the pixels that it runs on."""
    stack, _ = Stack.of_array(image, 0)
    return make_recipe(stack.sample(), name, parameters, None, []), working_pixels(stack.arrays[0])


def in_chunks(image, name, side, **parameters):
    """Filter an image in chunks of ``side`` pixels, each of which sees its halo and no more."""
    chosen, pixels = resolved_filter(image, name, **parameters)
    scene = Box.of(pixels.shape)
    result = np.empty((len(chosen.outputs), *scene.shape), np.float32)
    for chunk in scene.tiles(side):
        box = chunk.grown(chosen.halo).clipped(scene)
        result[chunk.within(scene)] = chosen.run(Block(pixels[box.within(scene)], box, scene), chunk)
    return result[0] if image.ndim == 2 else result


def speckled(reflectivity, looks, correlation=(0.0, 0.0), seed=0):
    speckle = speckle_field(np.shape(reflectivity), looks, correlation, np.random.default_rng(seed))
    return (reflectivity * speckle).astype(np.float32)


def slc_pair(phase, coherence, reflectivity=1.0, seed=0):
    """Return two single-look complex images whose interferogram has this phase and coherence."""
    first, other = np.random.default_rng(seed).normal(0, 0.5**0.5, (2, *phase.shape, 2)).view(complex)[..., 0]
    second = (coherence * first + np.sqrt(1 - coherence**2) * other) * np.exp(-1j * phase)
    return (np.sqrt(reflectivity) * np.stack([first, second])).astype(np.complex64)


def phase_rmse(phase, truth):
    return rmse(np.angle(np.exp(1j * (phase - truth))), 0)


def piecewise_smooth():
    """Return a disc, a rectangle and a triangle, each smoothly shaded, on a ramp."""
    y, x = np.mgrid[:400, :400]
    shapes = [
        np.hypot(y - 120, x - 130) < 75,
        (abs(y - 280) < 60) & (abs(x - 250) < 100),
        (x - y > 170) & (x < 370) & (y > 30),
    ]
    return np.select(shapes, [230 - np.hypot(y - 110, x - 120), 30 + y / 12, 200 + 20 * np.sin(y / 20)], 60 + x / 5)


def quartiles(truth):
    """Return each pixel's quartile of brightness, from 0 to 3. Equal values are ranked by position."""
    return (np.argsort(truth, axis=None, kind="stable").argsort() * 4 // truth.size).reshape(truth.shape)


def quartile_biases(result, truth):
    """Return the mean of the result over that of the truth, less one, in each quartile of the truth."""
    classes = quartiles(truth).ravel()
    return np.bincount(classes, result.ravel()) / np.bincount(classes, truth.ravel()) - 1


def road_bias(despeckle, degrees):
    """Return the bias in dB on roads 3 pixels wide and 10 dB under their field, at one look."""
    y, x = np.mgrid[:384, :384]
    is_road = (x * np.cos(np.radians(degrees)) + y * np.sin(np.radians(degrees)) + 20) % 64 < 3
    return float(10 * np.log10(despeckle(speckled(np.where(is_road, 0.1, 1), 1))[is_road].mean() / 0.1))


def ripples(name, looks, correlation):
    """Return the RMS of what a filter draws on flat ground of level 1, at scales under a Gaussian of 4 pixels."""
    noisy = speckled(np.ones((256, 256)), looks, correlation)
    result = denoise(noisy, name, looks=looks, correlation=correlation, domain="intensity")
    return rmse(result, gaussian_filter(result, 4))
