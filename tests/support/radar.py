"""Radar scenes whose speckle is like a real product's, with their truth."""

import numpy as np
from scipy import ndimage


def fields(shape, random, decibels=(-16, -6), area=1500):
    """Return polygons of even backscatter, of about ``area`` pixels each."""
    is_seed = random.random(shape) < 1 / area
    _, nearest = ndimage.distance_transform_edt(~is_seed, return_indices=True)
    return 10 ** (random.uniform(*decibels, shape)[tuple(nearest)] / 10)


def band_limited(shape, random, oversampling, power=1.0):
    """Return a complex image of the given power, as a radar focuses it with a Hamming-like window."""
    echo = np.sqrt(power / 2) * random.normal(size=(*shape, 2)).view(complex)[..., 0]
    down, across = (np.fft.fftfreq(side) * factor for side, factor in zip(shape, oversampling, strict=True))
    window = np.outer(*((abs(each) <= 0.5) * (0.75 + 0.25 * np.cos(2 * np.pi * each)) for each in (down, across)))
    return np.fft.ifft2(np.fft.fft2(echo) * window / np.sqrt(np.mean(window**2)))


def multilooked(truth, looks, random, oversampling=(2, 2)):
    """Return the mean intensity of so many independent images of the same ground."""
    images = [band_limited(truth.shape, random, oversampling, truth) for _ in range(looks)]
    return np.mean(np.square(np.abs(images)), axis=0).astype(np.float32)


def error_in_decibels(result, truth):
    return float(np.sqrt(np.mean(np.square(10 * np.log10(result / truth)))))


def small_things(random, decibels, length=0, spacing=46, count=8):
    """Return five-look speckle over ground of level one, and a mask of the things on it that differ by ``decibels``.

    They are discs of 21 pixels or, with a ``length``, lines two pixels wide in any direction.
    """
    side = spacing * (count + 1)
    rows, columns = np.indices((side, side))
    is_thing = np.zeros((side, side), bool)
    for centre in spacing * (1 + np.indices((count, count)).reshape(2, -1).T) + random.integers(-6, 7, (count**2, 2)):
        places = ((rows - centre[0]) + 1j * (columns - centre[1])) * np.exp(1j * random.uniform(0, np.pi))
        is_thing |= (abs(places.real) < length / 2) & (abs(places.imag) < 1) if length else abs(places) < 2.5
    truth = ndimage.gaussian_filter(np.where(is_thing, 10 ** (decibels / 10), 1), 0.6)
    return (truth * multilooked(np.ones_like(truth), 5, random, (3, 3))).astype(np.float32), is_thing


def found_and_false(result, is_thing, decibels):
    """Count the things that pass half of their contrast, and the other spots that do."""
    stands_out = np.sign(decibels) * 10 * np.log10(result) > abs(decibels) / 2
    (things, _), (spots, count) = ndimage.label(is_thing, np.ones((3, 3))), ndimage.label(stands_out)
    return len(np.unique(things[is_thing & stands_out])), count - len(np.unique(spots[is_thing & stands_out]))
