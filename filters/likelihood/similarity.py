"""For each noise model, the dissimilarity of two pixels and what one contributes to the other's estimate.

A model is a tuple of (y, x) arrays that cover the same box. Its ``cost`` is in bits: a pair of patches has the weight
2^−Σ cost.
"""

from typing import Any, NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.simd.compiler import by_class, inlined
from stillscene.filters.simd.functions import log2, rotated
from stillscene.filters.simd.lanes import Lanes, fma, maximum, splat, sqrt
from stillscene.filters.simd.memory import load

cost = by_class()
"""``cost(model, y, x, dy, dx)`` returns the symmetric dissimilarity of the pixels at (y, x) and (y + dy, x + dx)."""
contribution = by_class()
"""``contribution(model, y, x, dy, dx)`` returns the three values that (y + dy, x + dx) adds to the mean at (y, x).

Only ``InsarPair`` uses all three; the other models use the first.
"""


class Gaussian(NamedTuple):
    """Gaussian noise. ``data`` and ``prior`` are scaled so that their squared differences are costs."""

    values: Pixels
    data: Pixels
    prior: Pixels


@cost.of(Gaussian)
def _(model: Gaussian, y: int, x: int, dy: int, dx: int) -> Lanes:
    data = load(model.data, y, x) - load(model.data, y + dy, x + dx)
    prior = load(model.prior, y, x) - load(model.prior, y + dy, x + dx)
    return fma(data, data, prior * prior)


class UniformSpeckle(NamedTuple):
    """Speckle. ``values`` is the intensity, and the other arrays keep divisions out of ``cost``."""

    values: Pixels
    amplitude: Pixels
    half_inverse: Pixels  # 1 / (2·amplitude)
    prior: Pixels  # the last estimate of reflectivity
    prior_inverse: Pixels  # its inverse, times the prior's gain
    data_gain: np.float32


class MappedSpeckle(NamedTuple):
    """Speckle whose looks vary. A pair's cost is that for the scene's looks, times the sum of its two ``shares``."""

    values: Pixels
    uniform: UniformSpeckle
    shares: Pixels


@cost.of(MappedSpeckle)
def _(model: MappedSpeckle, y: int, x: int, dy: int, dx: int) -> Lanes:
    return cost(model.uniform, y, x, dy, dx) * (load(model.shares, y, x) + load(model.shares, y + dy, x + dx))


@cost.of(UniformSpeckle)
def _(model: UniformSpeckle, y: int, x: int, dy: int, dx: int) -> Lanes:
    """Return log(A₁/A₂ + A₂/A₁) minus its minimum, plus (R₁ − R₂)²/(R₁R₂), each times its gain.

    A is the amplitude and R the last estimate. The second term is computed as (R₁ − R₂)(1/R₂ − 1/R₁).
    """
    v, u = y + dy, x + dx
    ratios = load(model.amplitude, v, u) * load(model.half_inverse, y, x)
    ratios = fma(load(model.amplitude, y, x), load(model.half_inverse, v, u), ratios)
    gap = load(model.prior, y, x) - load(model.prior, v, u)
    return fma(log2(ratios), model.data_gain, gap * (load(model.prior_inverse, v, u) - load(model.prior_inverse, y, x)))


@contribution.of(Gaussian, UniformSpeckle, MappedSpeckle)
def _(model: Any, y: int, x: int, dy: int, dx: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(model.values, y + dy, x + dx), splat(0.0), splat(0.0)


class InsarPair(NamedTuple):
    """Two complex images z and z′, with the last estimate of reflectivity R, phase β and coherence D."""

    values: Pixels  # (|z|² + |z′|²) / 2
    real: Pixels  # of z·conj(z′)
    imaginary: Pixels
    modulus: Pixels
    prior: Pixels  # R
    prior_inverse: Pixels  # the prior's gain / (R·(1 − D²))
    prior_real: Pixels  # of D·exp(jβ)
    prior_imaginary: Pixels
    fringes_down: Pixels  # the slope of β, in cycles a pixel
    fringes_across: Pixels
    data_gain: np.float32


@inlined
def _fringe_correction(model: InsarPair, y: int, x: int, dy: int, dx: int) -> Lanes:
    """Return the rotation, in cycles, that removes the fringes between two pixels.

    It uses the mean of their slopes, which is exact for a quadratic phase too.
    """
    down = load(model.fringes_down, y, x) + load(model.fringes_down, y + dy, x + dx)
    across = load(model.fringes_across, y, x) + load(model.fringes_across, y + dy, x + dx)
    return fma(down, -0.5 * dy, across * (-0.5 * dx))


@cost.of(InsarPair)
def _(model: InsarPair, y: int, x: int, dy: int, dx: int) -> Lanes:
    """Return −log f plus the Kullback-Leibler divergence, with the fringes between the two pixels removed.

    With s² = 1 − B/A, the likelihood is f = (C/A)^1.5·ψ(s)/s. ψ falls smoothly from 2 to 4/3, so a polynomial has none
    of the closed form's cancellation at small B/A.
    """
    v, u = y + dy, x + dx
    cosine, sine = rotated(splat(1.0), splat(0.0), _fringe_correction(model, y, x, dy, dx))

    scale = 1 / (load(model.values, y, x) + load(model.values, v, u))
    real, imaginary = load(model.real, v, u), load(model.imaginary, v, u)
    sum_real = (fma(real, cosine, load(model.real, y, x)) - imaginary * sine) * scale
    sum_imaginary = fma(real, sine, fma(imaginary, cosine, load(model.imaginary, y, x))) * scale
    s = sqrt(maximum(1 - fma(sum_real, sum_real, sum_imaginary * sum_imaginary), 1e-3))
    psi = fma(fma(fma(fma(0.36273671, s, -1.1758359), s, 1.6860491), s, -1.5385003), s, 1.9994379)
    spread = maximum((load(model.modulus, y, x) * scale) * (load(model.modulus, v, u) * scale), 1e-8)  # 4C/A
    data = log2(s / (psi * spread * sqrt(spread)))

    real, imaginary = load(model.prior_real, v, u), load(model.prior_imaginary, v, u)
    agreement = load(model.prior_real, y, x) * (real * cosine - imaginary * sine)
    agreement = fma(load(model.prior_imaginary, y, x), fma(real, sine, imaginary * cosine), agreement)
    ratios = load(model.prior, v, u) * load(model.prior_inverse, y, x)
    ratios = fma(load(model.prior, y, x), load(model.prior_inverse, v, u), ratios)
    return fma(data, model.data_gain, (1 - agreement) * ratios)


@contribution.of(InsarPair)
def _(model: InsarPair, y: int, x: int, dy: int, dx: int) -> tuple[Lanes, Lanes, Lanes]:
    v, u = y + dy, x + dx
    real, imaginary = rotated(
        load(model.real, v, u), load(model.imaginary, v, u), _fringe_correction(model, y, x, dy, dx)
    )
    return load(model.values, v, u), real, imaginary
