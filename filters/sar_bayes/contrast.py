"""The last stage of SAR-Bayes: give back the contrast that shrinkage took, and take out what it drew on flat ground.

Any estimate of least error pulls detail towards its surroundings, so that dark pixels come out too bright. How much
depends on the texture, and a network of one hidden layer judges that from the features of ``contrast_features``. It
gives a gain for each signed feature, and their weighted sum is added to the log estimate.
"""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.sar_bayes import contrast_weights
from stillscene.filters.sar_bayes.contrast_features import FEATURES, features, half_saturations, noise_terms
from stillscene.filters.simd.compiler import HAS_AVX_512, inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, Lanes, fma, maximum
from stillscene.filters.simd.memory import aligned_zeros, item, store
from stillscene.filters.simd.stacks import load_along, span_of, zeros
from stillscene.filters.speckle.radiometry import reflectivity_of

_TILE = 256  # the features of a tile stay in the cache, and take no memory to speak of
_STRIDE = WIDTH * (4 if HAS_AVX_512 else 1)  # pixels at a time, which share the loads of the weights
_SPAN = span_of(_STRIDE)
_AT_ONCE = 4
_LARGEST = 1.5  # in deviations of the speckle


def corrected(intensity: Block, logs: Block, looks: float, correlation: Correlation, wanted: Box) -> Pixels:
    """Correct the contrast of the last of ``logs``, and return the (1, y, x) reflectivity in ``wanted``.

    Both blocks extend ``contrast_features.REACH`` around it.
    """
    hidden, gains = (
        (np.array(each) / 1000).astype(np.float32) for each in (contrast_weights.HIDDEN, contrast_weights.GAINS)
    )
    biases = (hidden[:, FEATURES:] * noise_terms(looks, correlation)).sum(axis=1, keepdims=True)
    hidden, sizes = np.hstack([hidden[:, :FEATURES], biases]), half_saturations(looks)[None]
    result = np.empty((1, *wanted.shape), np.float32)
    for tile in wanted.tiles(_TILE):
        planes = features(intensity, logs, looks, tile)
        change = np.empty(planes.shape[1:], np.float32)
        scratch = aligned_zeros(FEATURES + len(hidden), _STRIDE)
        _network(planes.reshape(FEATURES, -1), sizes, hidden, gains, scratch, change.reshape(1, -1))
        change = np.clip(change[:, : tile.shape[1]], -_LARGEST, _LARGEST) * np.float32(max(looks, 0.8) ** -0.5)
        result[tile.within(wanted)] = logs.part(tile)[-1] + change
    return reflectivity_of(result, intensity.part(wanted))


@kernel
def _network(planes: Pixels, sizes: Pixels, hidden: Pixels, gains: Pixels, scratch: Pixels, out: Pixels) -> None:
    """Evaluate the network on (feature, pixel) ``planes``, whose length is a multiple of ``_STRIDE``.

    Each row of weights ends in its bias. The last row of ``gains`` is for a constant, and the others for a feature.
    """
    count, units = len(planes), len(hidden)
    for x in range(0, planes.shape[1], _STRIDE):
        for k in range(count):
            value = load_along(planes, k, x, _SPAN)
            store(scratch, k, 0, value / (abs(value) + item(sizes, 0, k)))
        for unit in range(0, units, _AT_ONCE):
            for k, activation in enumerate(_weighted_sums(hidden, unit, scratch, 0, count)):
                store(scratch, count + unit + k, 0, maximum(activation, 0.0))
        change = zeros(_SPAN)
        for first in range(0, len(gains), _AT_ONCE):
            for k, gain in enumerate(_weighted_sums(gains, first, scratch, count, units)):
                change += gain * load_along(scratch, first + k, 0, _SPAN) if first + k + 1 < len(gains) else gain
        store(out, 0, x, change)


@inlined
def _weighted_sums(weights: Pixels, row: int, inputs: Pixels, first: int, count: int) -> tuple[Lanes, ...]:
    """Apply ``_AT_ONCE`` rows of weights, which share their loads and hide each other's latency."""
    a, b = zeros(_SPAN) + item(weights, row, count), zeros(_SPAN) + item(weights, row + 1, count)
    c, d = zeros(_SPAN) + item(weights, row + 2, count), zeros(_SPAN) + item(weights, row + 3, count)
    for k in range(count):
        value = load_along(inputs, first + k, 0, _SPAN)
        a, b = fma(value, item(weights, row, k), a), fma(value, item(weights, row + 1, k), b)
        c, d = fma(value, item(weights, row + 2, k), c), fma(value, item(weights, row + 3, k), d)
    return a, b, c, d
