"""The Bayesian estimate, part (b) of an NL-Bayes step: the noise in each patch of a group of similar patches.

Estimating the noise rather than the signal keeps every sum small, whatever the scene's offset.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.noise.simulation import WHITE, Correlation, autocorrelation
from stillscene.filters.simd.compiler import inlined, routine
from stillscene.filters.simd.lanes import WIDTH, fma, lane_numbers, splat, total, where
from stillscene.filters.simd.matrices import gram, invert, matrix, multiply
from stillscene.filters.simd.memory import copy_run, item, load, store

# This share of the diagonal is added to it, so that float32 can invert a group of any contrast.
_DIAGONAL_LOADING = 3e-5
_TEXTURE_VARIANCE = 4.0  # in noise variances: a group that varies this much gets half of beta_boost
_WHITE_SHARE = 0.02  # white noise mixed into correlated noise, whose covariance is otherwise nearly singular


class Group(NamedTuple):
    """These buffers are reused for each group. ``noisy``, ``pilot`` and ``noise`` hold one patch in each row."""

    noisy: Pixels
    pilot: Pixels
    noise: Pixels  # the result
    mean: Pixels
    covariance: Pixels
    filter: Pixels


class Shrinkage(NamedTuple):
    """The noise in a centred patch p is estimated as ``strength``·N(C + ``ridge``·N)⁻¹·p.

    C is the group's covariance and N the noise's. ``Step`` explains ``rank_penalty`` and ``beta_boost``.
    """

    piloted: bool  # the mean and C come from the pilot's patches
    strength: float
    ridge: float
    flat: float  # a group whose variance is under this is all noise
    rank_penalty: float
    beta_boost: float
    window: Pixels  # the weight of each pixel of a patch
    noise_covariance: Pixels
    is_white: bool


def allocate_group(members: int, patch: int) -> Group:
    rows, square = (members, patch**2), (patch**2, patch**2)
    return Group(matrix(*rows), matrix(*rows), matrix(*rows), matrix(1, patch**2), matrix(*square), matrix(*square))


@lru_cache(maxsize=32)
def prepare_shrinkage(step: Step, piloted: bool, correlation: Correlation) -> Shrinkage:
    """Derive the constants of a step's estimator. With a pilot, the estimator is a Wiener filter.

    Without one, it multiplies a direction of variance λ by (λ − β)/(λ + ridge). The paper has no ridge, so its gain is
    unbounded where a group holds less noise than expected.
    """
    size = step.patch**2
    covariance = matrix(size, size)
    covariance[:size, :size] = np.kron(
        *(toeplitz(autocorrelation(lag_one, np.arange(step.patch))) for lag_one in correlation)
    )
    if correlation != WHITE:
        covariance[:size, :size] = (1 - _WHITE_SHARE) * covariance[:size, :size] + _WHITE_SHARE * np.eye(size)
    gains = (step.beta, step.beta) if piloted else (step.beta + step.ridge, step.ridge)
    window = matrix(1, size)
    window[0, :size] = np.outer(step.window, step.window).ravel()
    return Shrinkage(
        piloted,
        *gains,
        step.flat * step.beta,
        step.rank_penalty,
        step.beta_boost,
        window,
        covariance,
        correlation == WHITE,
    )


@routine
def gather(image: Pixels, members: np.ndarray, count: int, patch: tuple[int, ...], rows: Pixels) -> None:
    """Copy the patches of the first ``count`` members from ``image`` into ``rows``, one patch to a row."""
    for k in range(count):
        y, x = item(members, 0, k), item(members, 1, k)
        for py in range(len(patch)):
            copy_run(rows, k, py * len(patch), image, y + py, x, patch)


@routine
def estimate_group(group: Group, count: int, patch: tuple[int, ...], shrinkage: Shrinkage) -> float:
    """Fill ``group.noise``, already weighted for aggregation, and return the group's weight."""
    size = len(patch) ** 2
    model = group.pilot if shrinkage.piloted else group.noisy
    _average(model, count, size, group.mean)
    energy = _centre(model, count, size, group.mean)
    if shrinkage.piloted:
        _centre(group.noisy, count, size, group.mean)
    if energy < shrinkage.flat * size * (count - 1):
        _weighted(group.noisy, count, size, shrinkage.window, 1.0, group.noise)
        return 1.0
    _covariance(
        model,
        count,
        size,
        shrinkage,
        1 + shrinkage.beta_boost * energy / (energy + _TEXTURE_VARIANCE * size * count),
        group.covariance,
    )
    invert(group.covariance, size, _WHITE_SHARE * shrinkage.ridge / shrinkage.strength, group.filter)
    if not shrinkage.is_white:
        multiply(group.covariance, shrinkage.noise_covariance, size, size, group.filter)
    removal = group.covariance if shrinkage.is_white else group.filter
    removed = 0.0
    for i in range(size):
        removed += item(removal, i, i)
    weight = 1 / (1 + shrinkage.rank_penalty * max(size - removed, 0.0))
    _weighted(removal, size, size, shrinkage.window, weight, removal)
    multiply(group.noisy, removal, count, size, group.noise)
    return weight


@inlined
def _average(rows: Pixels, count: int, size: int, mean: Pixels) -> None:
    for j in range(0, size, WIDTH):
        first, gaps = load(rows, 0, j), splat(0.0)
        for k in range(1, count):
            gaps += load(rows, k, j) - first
        store(mean, 0, j, fma(gaps, 1 / count, first))


@inlined
def _centre(rows: Pixels, count: int, size: int, mean: Pixels) -> float:
    """Subtract ``mean`` from each row in place, and return the sum of squares of the result."""
    squares = splat(0.0)
    for k in range(count):
        in_row = splat(0.0)
        for j in range(0, size, WIDTH):
            centred = load(rows, k, j) - load(mean, 0, j)
            store(rows, k, j, centred)
            in_row = fma(centred, centred, in_row)
        squares += in_row
    return total(squares)


@inlined
def _weighted(rows: Pixels, count: int, size: int, window: Pixels, weight: float, out: Pixels) -> None:
    for j in range(0, size, WIDTH):
        weights = load(window, 0, j) * weight
        for k in range(count):
            store(out, k, j, load(rows, k, j) * weights)


@inlined
def _covariance(centred: Pixels, count: int, size: int, shrinkage: Shrinkage, beta_factor: float, out: Pixels) -> None:
    """Set ``out`` to (C/beta_factor + ridge·N) / strength, where C is the covariance of the ``centred`` rows."""
    gram(centred, count, size, out)
    scale = 1 / (beta_factor * shrinkage.strength * max(count - 1, 1))
    for i in range(size):
        for j in range(0, size, WIDTH):
            row = load(out, i, j) * where(lane_numbers() == i - j, scale * (1 + _DIAGONAL_LOADING), scale)
            store(out, i, j, fma(load(shrinkage.noise_covariance, i, j), shrinkage.ridge / shrinkage.strength, row))
