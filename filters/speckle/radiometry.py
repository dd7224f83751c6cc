"""Radar values as stored, and the intensity that speckle filters work on."""

import numpy as np

from stillscene.filters.core.geometry import Block, Pixels
from stillscene.filters.core.holes import filled
from stillscene.filters.core.meaning import Domain

DARKEST, BRIGHTEST = np.float32(1e-30), np.float32(1e17)  # squares and weighted sums stay within float32


def intensity_of(pixels: np.ndarray, domain: Domain) -> Pixels:
    """Return the intensity of values in ``domain``, or of complex samples."""
    with np.errstate(over="ignore"):
        if np.iscomplexobj(pixels):
            intensity = np.square(pixels.real) + np.square(pixels.imag)
        elif domain == "db":
            intensity = np.exp(pixels * np.float32(np.log(10) / 10))
        else:
            intensity = np.square(pixels) if domain == "amplitude" else pixels
    return np.clip(intensity, -BRIGHTEST, BRIGHTEST)


def in_domain(intensity: Pixels, domain: Domain) -> Pixels:
    """Convert intensity to ``domain``. A negative intensity counts as zero."""
    if domain == "db":
        return np.log(np.maximum(intensity, DARKEST)) * np.float32(10 / np.log(10))
    intensity = np.maximum(intensity, 0)
    return np.sqrt(intensity) if domain == "amplitude" else intensity


def reflectivity_of(logs: Pixels, intensity: Pixels) -> Pixels:
    """Return the exponential of ``logs``. Where they are NaN, as in an area of zeros, keep ``intensity``."""
    reflectivity = np.exp(logs)
    np.minimum(reflectivity, BRIGHTEST, out=reflectivity)
    return np.maximum(intensity, 0, out=reflectivity, where=np.isnan(logs))


def positive(intensity: Block, radius: int) -> Block:
    """Return intensity that is safe to divide by, over ``intensity.inner(radius)``.

    A missing pixel takes its neighbours' mean, and one that is zero or negative a tenth of that.
    """
    dark = intensity.pixels <= 0
    pixels = filled(np.where(dark, np.float32(np.nan), intensity.pixels), radius)
    pixels[dark] *= np.float32(0.1)
    return intensity.with_pixels(np.maximum(pixels, DARKEST, out=pixels)).cropped(intensity.inner(radius))
