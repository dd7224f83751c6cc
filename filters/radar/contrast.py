"""The last stage of SAR-Bayes: give back the contrast that shrinkage took, and take out what it drew on flat ground.

Any estimate of least error pulls detail towards its surroundings, so that dark pixels come out too bright. How much
depends on the texture, and a network of one hidden layer judges that from the features of ``contrast_features``. It
gives a gain for each signed feature, and their weighted sum is added to the log estimate.
"""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.radar import contrast_weights
from stillscene.filters.radar.contrast_features import FEATURES, features, half_saturations, noise_terms
from stillscene.filters.radar.radiometry import BRIGHTEST
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.lanes import WIDTH, fma, maximum, splat
from stillscene.filters.simd.memory import aligned_zeros, item, load, store

_TILE = 256  # the features of a tile stay in the cache, and take no memory to speak of
_LARGEST = 1.5  # in deviations of the speckle


def corrected(intensity: Block, logs: Block, looks: float, correlation: Correlation, wanted: Box) -> Pixels:
    """Gives the (1, y, x) reflectivity in ``wanted``, from blocks that extend ``contrast_features.REACH`` around it."""
    hidden, gains = (
        (np.array(each) / 1000).astype(np.float32) for each in (contrast_weights.HIDDEN, contrast_weights.GAINS)
    )
    biases = (hidden[:, FEATURES:] * noise_terms(looks, correlation)).sum(axis=1, keepdims=True)
    hidden, sizes = np.hstack([hidden[:, :FEATURES], biases]), half_saturations(looks)[None]
    result = np.empty((1, *wanted.shape), np.float32)
    for tile in wanted.tiles(_TILE):
        planes = features(intensity, logs, looks, tile)
        change = np.empty(planes.shape[1:], np.float32)
        scratch = aligned_zeros(FEATURES + len(hidden), WIDTH)
        _network(planes.reshape(FEATURES, -1), sizes, hidden, gains, scratch, change.reshape(1, -1))
        change = np.clip(change[:, :-WIDTH], -_LARGEST, _LARGEST) * np.float32(max(looks, 0.8) ** -0.5)
        result[tile.within(wanted)] = np.exp(logs.part(tile)[-1] + change)
    # An area of zeros has no logarithm, and stays as it is.
    return np.where(np.isnan(result), np.maximum(intensity.part(wanted), 0), np.minimum(result, BRIGHTEST))


@kernel
def _network(planes: Pixels, sizes: Pixels, hidden: Pixels, gains: Pixels, scratch: Pixels, out: Pixels) -> None:
    """Evaluate the network on (feature, pixel) ``planes``, short of their last ``WIDTH`` pixels, which are spare.

    Each row of weights ends in its bias. The last row of ``gains`` is for a constant, and the others for a feature.
    """
    count, units = len(planes), len(hidden)
    for x in range(0, planes.shape[1] - WIDTH, WIDTH):
        for k in range(count):
            value = load(planes, k, x)
            store(scratch, k, 0, value / (abs(value) + item(sizes, 0, k)))
        for unit in range(0, units, 2):  # two at a time share their loads, and hide each other's latency
            one, other = splat(item(hidden, unit, count)), splat(item(hidden, unit + 1, count))
            for k in range(count):
                value = load(scratch, k, 0)
                one, other = fma(value, item(hidden, unit, k), one), fma(value, item(hidden, unit + 1, k), other)
            store(scratch, count + unit, 0, maximum(one, 0.0))
            store(scratch, count + unit + 1, 0, maximum(other, 0.0))
        change = splat(0.0)
        for k in range(0, len(gains), 2):
            one, other = splat(item(gains, k, units)), splat(item(gains, k + 1, units))
            for unit in range(units):
                value = load(scratch, count + unit, 0)
                one, other = fma(value, item(gains, k, unit), one), fma(value, item(gains, k + 1, unit), other)
            change += one * load(scratch, k, 0) + (other * load(scratch, k + 1, 0) if k + 2 < len(gains) else other)
        store(out, 0, x, change)
