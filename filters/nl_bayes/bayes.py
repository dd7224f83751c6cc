"""The Bayesian estimate, part (b) of an NL-Bayes step: the noise in each patch of a group of similar patches.

Estimating the noise rather than the signal keeps every sum small, whatever the scene's offset.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.noise.simulation import WHITE, Correlation, correlation_at
from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.lanes import Lanes, fma, total, where
from stillscene.filters.simd.matrices import gram, invert, matrix, multiply
from stillscene.filters.simd.memory import item, store
from stillscene.filters.simd.patches import Patch, load_patch, outline
from stillscene.filters.simd.stacks import column_numbers, load_along, merged, zeros

# This share of the diagonal is added to it, so that float32 can invert a group of any contrast.
_DIAGONAL_LOADING = 3e-5
_TEXTURE_VARIANCE = 4.0  # in noise variances: a group that varies this much gets half of beta_boost
_WHITE_SHARE = 0.02  # white noise mixed into correlated noise, whose covariance is otherwise nearly singular


class GroupBuffers(NamedTuple):
    """The buffers that each group reuses. ``noisy``, ``pilot`` and ``noise`` hold one patch in each row."""

    members: np.ndarray  # (1, member): each patch's first pixel, counted along the rows of the planes
    noisy: Pixels
    pilot: Pixels
    noise: Pixels
    covariance: Pixels
    filter: Pixels


class Shrinkage(NamedTuple):
    """The constants of the estimator, by which the noise in a centred patch p is ``strength``·N(C + ``ridge``·N)⁻¹·p.

    C is the group's covariance and N the noise's. ``Step`` explains ``rank_penalty``, ``beta_boost`` and
    ``noisy_mean``.
    """

    piloted: bool  # the mean and C come from the pilot's patches
    strength: float
    ridge: float
    flat: float  # a group whose variance is under this is all noise
    rank_penalty: float
    beta_boost: float
    noisy_mean: float
    noise_covariance: Pixels
    is_white: bool


def allocate_group(members: int, size: int) -> GroupBuffers:
    """Return the buffers for groups of at most ``members`` patches of ``size`` pixels."""
    matrices = (matrix(rows, size) for rows in (members, members, members, size, size))
    return GroupBuffers(np.zeros((1, members), np.intp), *matrices)


@lru_cache(maxsize=256)
def prepare_shrinkage(step: Step, piloted: bool, correlation: Correlation, obliquity: float = 0) -> Shrinkage:
    """Derive the constants of a step's estimator. With a pilot, the estimator is a Wiener filter.

    Without one, it multiplies a direction of variance λ by (λ − β)/(λ + ridge). The paper has no ridge, so its gain is
    unbounded where a group holds less noise than expected.
    """
    inside = outline(step.patch, step.is_round).ravel()
    size = int(inside.sum())
    down, across = (np.subtract.outer(places, places) for places in np.divmod(np.flatnonzero(inside), step.patch))
    covariance, is_white = matrix(size, size), correlation == WHITE
    covariance[:size, :size] = correlation_at(down, across, correlation, obliquity)
    if not is_white:
        covariance[:size, :size] = (1 - _WHITE_SHARE) * covariance[:size, :size] + _WHITE_SHARE * np.eye(size)
    strength, ridge = (step.beta, step.beta) if piloted else (step.beta + step.ridge, step.ridge)
    as_in_step = step.rank_penalty, step.beta_boost, step.noisy_mean
    return Shrinkage(piloted, strength, ridge, step.flat * step.beta, *as_in_step, covariance, is_white)


@inlined
def estimate_group(
    noisy: Pixels, guide: Pixels, count: int, patch: Patch, shrinkage: Shrinkage, group: GroupBuffers
) -> tuple[Pixels, float, bool]:
    """Return the noise of each patch as a row, the weight of that estimate, and whether the group was not flat."""
    size, span, members = len(patch.pixels), patch.span, group.members
    model = group.pilot if shrinkage.piloted else group.noisy
    first = load_patch(guide, 0, item(members, 0, 0), patch)
    mean = _gather(guide, members, count, patch, first, model) * (1 / count)
    energy = _centre(model, count, span, mean)
    if shrinkage.piloted:
        gap = _gather(noisy, members, count, patch, first + mean, group.noisy)
        if shrinkage.noisy_mean:
            _centre(group.noisy, count, span, gap * (shrinkage.noisy_mean / count))
    if energy < shrinkage.flat * size * (count - 1):
        return group.noisy, 1.0, False
    beta_factor = 1 + shrinkage.beta_boost * energy / (energy + _TEXTURE_VARIANCE * size * count)
    _covariance(model, count, patch, shrinkage, beta_factor, group.covariance)
    invert(group.covariance, size, span, _WHITE_SHARE * shrinkage.ridge / shrinkage.strength)
    if not shrinkage.is_white:
        multiply(group.covariance, shrinkage.noise_covariance, size, size, span, group.filter)
    removal = group.covariance if shrinkage.is_white else group.filter
    removed = np.float32(0)
    for i in range(size):
        removed += item(removal, i, i)
    weight = 1 / (1 + shrinkage.rank_penalty * max(size - float(removed), 0.0))
    multiply(group.noisy, removal, count, size, span, group.noise)
    return group.noise, weight, True


@inlined
def _gather(image: Pixels, members: np.ndarray, count: int, patch: Patch, origin: Lanes, rows: Pixels) -> Lanes:
    """Put each member's patch, less ``origin``, in a row of its own, and return the sum of the rows."""
    sums = zeros(patch.span)
    for k in range(count):
        row = load_patch(image, 0, item(members, 0, k), patch) - origin
        store(rows, k, 0, row)
        sums += row
    return sums


@inlined
def _centre(rows: Pixels, count: int, span: tuple[int, ...], mean: Lanes) -> float:
    """Subtract ``mean`` from each row in place, and return the sum of squares of the result."""
    squares = zeros(span)
    for k in range(count):
        centred = load_along(rows, k, 0, span) - mean
        store(rows, k, 0, centred)
        squares = fma(centred, centred, squares)
    return total(merged(squares))


@inlined
def _covariance(
    centred: Pixels, count: int, patch: Patch, shrinkage: Shrinkage, beta_factor: float, out: Pixels
) -> None:
    """Set ``out`` to (C/beta_factor + ridge·N) / strength, where C is the covariance of the ``centred`` rows."""
    size, span = len(patch.pixels), patch.span
    gram(centred, count, size, span, out)
    scale = 1 / (beta_factor * shrinkage.strength * max(count - 1, 1))
    for i in range(size):
        row = load_along(out, i, 0, span) * where(column_numbers(span) == i, scale * (1 + _DIAGONAL_LOADING), scale)
        noise = load_along(shrinkage.noise_covariance, i, 0, span)
        store(out, i, 0, fma(noise, shrinkage.ridge / shrinkage.strength, row))
