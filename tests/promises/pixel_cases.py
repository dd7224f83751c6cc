"""The calls whose results are frozen, and the command that freezes them.

| File | Holds | Is |
|---|---|---|
| promised_pixels.npz | The papers' filters, given their parameters | A promise: its arrays never change |
| snapshot_pixels.npz | The tuned profiles | No promise: it only shows that a change moved their pixels |

    python -m tests.promises.pixel_cases              freezes the cases that are new, and keeps all the others
    python -m tests.promises.pixel_cases --snapshot   also freezes the snapshot again, after tuning a profile

The inputs use nothing of the product, and NumPy's legacy generator, whose stream never changes.
"""

import sys
from pathlib import Path

import numpy as np

import stillscene

PROMISED_FILE = Path(__file__).with_name("promised_pixels.npz")
SNAPSHOT_FILE = Path(__file__).with_name("snapshot_pixels.npz")
SHAPE = 58, 71


def _clean(bands):
    y, x = np.indices(SHAPE)
    plane = 90 + x + 25 * np.sin(y / 2.5) * (x > 45) + 130 * (np.hypot(y - 22, x - 24) < 13) - 55 * (y > x + 25)
    return np.stack([plane * (1 - 0.3 * band) + 0.8 * band * y for band in range(bands)])


def _with_holes(image):
    """Make a hole in all bands, one on the scene's edge, and one in the last band alone."""
    image[:, 30:36, 40:47] = image[:, :2, 60:] = image[-1, 50, 10:14] = np.nan
    return image[0] if len(image) == 1 else image


def optical(bands):
    clean = _clean(bands)
    return _with_holes((clean + np.random.RandomState(1).normal(0, 12, clean.shape)).astype(np.float32))


def intensity(bands):
    image = _clean(bands) * np.random.RandomState(2).gamma(3, 1 / 3, (bands, *SHAPE))
    image[:, 45, 55] = 9000  # a point target
    return _with_holes(image.astype(np.float32))


def amplitude(bands):
    return np.sqrt(intensity(bands))


def decibels(bands):
    return (10 * np.log10(intensity(bands).astype(float)) - 30).astype(np.float32)


def slc(bands):
    first, other = np.random.RandomState(3).normal(0, 0.5**0.5, (2, *SHAPE, 2)).view(complex)[..., 0]
    second = (0.8 * first + 0.6 * other) * np.exp(-1j * (np.arange(SHAPE[1]) / 30 - 1))
    return _with_holes((np.sqrt(_clean(1)) * np.stack([first, second])[:bands]).astype(np.complex64))


ONE = {"domain": "intensity", "looks": 3}
TWO = {"domain": "amplitude", "looks": (3, 2.5)}
WHITE, CORRELATED = {"correlation": (0, 0)}, {"correlation": (0.2, 0.3)}
SMALL = {"search": 11, "patch": 5}
AXES = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
COLOUR = {"axes": AXES.ravel().tolist()}

# The filter, the input, its bands, and the parameters. No case leaves the noise to be estimated.
SNAPSHOT = {
    "nl-bayes": ("nl-bayes", optical, 1, {"sigma": 12, **WHITE}),
    "nl-bayes fast": ("nl-bayes", optical, 1, {"sigma": 12, "profile": "fast", **CORRELATED}),
    "nl-bayes best": ("nl-bayes", optical, 1, {"sigma": 12, "profile": "best", **WHITE}),
    "nl-bayes poisson": ("nl-bayes", optical, 1, {"a": 60, "b": 0.6, **WHITE}),
    "nl-bayes bands": ("nl-bayes", optical, 3, {"sigma": (12, 11, 13), **COLOUR, **WHITE}),
    "sar-bayes": ("sar-bayes", intensity, 1, ONE | WHITE),
    "sar-bayes bands": ("sar-bayes", amplitude, 2, TWO | CORRELATED | {"keep_targets": False}),
    "sar-bayes fast": ("sar-bayes", intensity, 1, ONE | WHITE | {"profile": "fast"}),
    "sar-stack": ("sar-stack", intensity, 3, ONE | WHITE | {"persistence": 0, "mean_looks": 9, "gains": (1, 0.9, 0.8)}),
    "sar-matrix": ("sar-matrix", slc, 2, WHITE | {"looks": 1, "layout": "HH,VV"}),
}
PROMISED = {
    "nl-bayes paper": ("nl-bayes", optical, 1, {"sigma": 12, "profile": "paper-a", **WHITE}),
    "ppb": ("ppb", intensity, 1, ONE | WHITE | {"h": 5, "t": 1.5}),
    "ppb gaussian": ("ppb", optical, 1, WHITE | SMALL | {"sigma": 12, "h": 9, "t": 2}),
    "ppb bands": ("ppb", amplitude, 2, TWO | CORRELATED | SMALL | {"h": 4, "t": 2, "keep_targets": False}),
    "nl-means": ("nl-means", optical, 1, WHITE | {"sigma": 12, "h": 12}),
    "nl-means bands": ("nl-means", optical, 2, CORRELATED | SMALL | {"sigma": (12, 10), "h": 8}),
    "nl-sar": ("nl-sar", intensity, 1, ONE | WHITE | {"h": 5, "t": 1.5, "enl": True}),
    "nl-sar bands": ("nl-sar", amplitude, 2, TWO | CORRELATED | SMALL | {"h": 4, "t": 2, "iterations": 2}),
    "nl-insar": ("nl-insar", slc, 2, WHITE | {"balance": 1, "h": 16, "t": 0.225}),
    "nl-insar plain": ("nl-insar", slc, 2, WHITE | SMALL | {"balance": 1.2, "h": 9, "t": 0.4, "fringes": False}),
    "lattice": ("lattice", intensity, 1, ONE | WHITE),
    "lattice bands": ("lattice", amplitude, 2, TWO | WHITE | {"base": 5, "mu": 0.1, "beta": 0.1, "start": "mean"}),
    "lee": ("lee", intensity, 1, ONE),
    "lee complex": ("lee", slc, 1, {"looks": 1}),
    "lee gaussian": ("lee", optical, 1, {"sigma": 12}),
    "lee local noise": ("lee", optical, 1, {"noise": "gaussian", "local_noise": True}),
    "lee bands": ("lee", amplitude, 2, TWO | {"refined": True}),
    "willman": ("willman", intensity, 1, {"domain": "intensity"}),
    "willman periodic": ("willman", intensity, 1, ONE | {"periodic": True, "third_moment": True}),
    "willman bands": ("willman", amplitude, 2, TWO | {"window": 7, "edges": True}),
    "kuan": ("kuan", decibels, 1, {"domain": "db", "looks": 3}),
    "kuan bands": ("kuan", amplitude, 2, TWO | {"window": 5}),
    "frost": ("frost", intensity, 1, ONE),
    "frost bands": ("frost", amplitude, 2, TWO | {"window": 5, "damping": 2}),
    "gamma-map": ("gamma-map", intensity, 1, ONE),
    "gamma-map bands": ("gamma-map", amplitude, 2, TWO | {"window": 5}),
    "boxcar": ("boxcar", optical, 1, {}),
    "boxcar bands": ("boxcar", amplitude, 2, {"domain": "amplitude", "window": 3}),
    "median": ("median", optical, 1, {}),
    "median bands": ("median", amplitude, 2, {"domain": "amplitude", "window": 3}),
    # Since 0.2.0.
    "nl-bayes paper bands": ("nl-bayes", optical, 3, {"sigma": 12, "profile": "paper-a", **COLOUR, **WHITE}),
    "lee-sigma": ("lee-sigma", intensity, 1, ONE | {"bright": 600}),
    "lee-sigma bands": ("lee-sigma", amplitude, 2, TWO | {"window": 5, "share": 0.8, "keep_targets": False}),
    "quegan-yu": ("quegan-yu", intensity, 3, {"domain": "intensity"}),
    "goldstein": ("goldstein", slc, 2, {"alpha": 0.7, "patch": 16}),
}
CASES = PROMISED | SNAPSHOT


def sampled_result(case):
    """Return every third pixel of each band, as (band, pixel). That meets every row and column."""
    name, make, bands, parameters = CASES[case]
    return stillscene.denoise(make(bands), name, **parameters).reshape(-1, SHAPE[0] * SHAPE[1])[:, ::3]


def freeze(file, cases, again=False):
    """Add the missing ``cases`` to ``file``. With ``again``, replace those that it has too."""
    kept = {} if again else dict(np.load(file))
    if new := {case: sampled_result(case) for case in cases if case not in kept}:
        np.savez_compressed(file, **kept, **new)


if __name__ == "__main__":
    freeze(PROMISED_FILE, PROMISED)
    freeze(SNAPSHOT_FILE, SNAPSHOT, again="--snapshot" in sys.argv)
