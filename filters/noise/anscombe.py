"""The generalised Anscombe transform, which gives noise of variance ``a + b·signal`` unit variance.

It is measured from its value at zero, so that it tends to ``signal / √a`` as b tends to zero.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, ndtri

from stillscene.filters.core.geometry import Pixels


def stabilise(signal: Pixels, a: float, b: float, out: Pixels) -> None:
    """Set ``out`` to the transform of ``signal``, whose noise then has unit variance."""
    with np.errstate(over="ignore"):
        if b == 0:
            np.divide(signal, np.float32(math.sqrt(a)), out=out)
            return
        at_zero = a + 3 * b * b / 8
        signal64 = np.maximum(signal, -at_zero / b, dtype=np.float64)
        root = np.sqrt(np.maximum(b * signal64 + at_zero, 0))
        out[:] = 2 * signal64 / (root + math.sqrt(at_zero)) if at_zero > 0 else 2 * root / b


def noise_in_signal(signal: Pixels, stabilised_noise: Pixels, a: float, b: float, out: Pixels) -> None:
    """Set ``out`` to ``signal`` less the unbiased inverse of its transform with ``stabilised_noise`` taken away."""
    if b == 0:
        np.multiply(stabilised_noise, np.float32(math.sqrt(a)), out=out)
        return
    variance = b * signal.astype(np.float64) + a + 3 * b * b / 8
    root, step = np.sqrt(np.maximum(variance, 0)), stabilised_noise.astype(np.float64)
    bias = np.interp(2 * root / b - step, *_bias_table(min(max(a / b**2, 0), 100)))
    noise = step * (root - b * step / 4) + np.minimum(variance, 0) / b - b * bias
    # Under the curve's zero the model says nothing. Only read noise can have carried a pixel there; any other is kept.
    out[:] = np.where(variance / b < -4 * math.sqrt(max(a, 0)), 0, noise)


@lru_cache(maxsize=64)
def _bias_table(read_variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the transform's expectation at each mean count, and the counts by which its algebraic inverse is short.

    This is the exact unbiased inverse of Mäkitalo and Foi, "Optimal Inversion of the Generalized Anscombe
    Transformation for Poisson-Gaussian Noise" (2013). Beyond the table the shortfall is a steady quarter.
    """
    means, counts = np.linspace(0.001, 6, 120)[:, None] ** 2, np.arange(100)
    chances = np.exp(counts * np.log(means) - means - gammaln(counts + 1))
    read_noise = math.sqrt(read_variance) * ndtri((np.arange(2000) + 0.5) / 2000)
    transformed = 2 * np.sqrt(np.maximum(counts[:, None] + read_noise + read_variance + 3 / 8, 0)).mean(axis=1)
    expected = (chances * transformed).sum(axis=1)
    return expected, means[:, 0] - (expected**2 / 4 - 3 / 8 - read_variance)
