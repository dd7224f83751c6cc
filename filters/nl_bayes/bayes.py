"""Part (b) of a step: from a group of patches, estimate the noise in each.

Working with the noise rather than the signal keeps every sum small, whatever the scene's offset.
"""

from typing import NamedTuple

import numpy as np

from stillscene.filters.geometry import Pixels
from stillscene.filters.simd.compiler import inlined, routine
from stillscene.filters.simd.lanes import WIDTH, fma, lane_numbers, splat, where
from stillscene.filters.simd.matrices import gram, invert, matrix, multiply
from stillscene.filters.simd.memory import copy_run, item, load, store

# This share of the diagonal is added to it, so that float32 can invert a group of any contrast.
_ROUNDING = 3e-5


class Group(NamedTuple):
    """Room for one group; each patch is a row."""

    noisy: Pixels
    pilot: Pixels
    noise: Pixels  # the result
    mean: Pixels
    filter: Pixels


def room_for_group(members: int, patch: int) -> Group:
    size = patch**2
    return Group(
        matrix(members, size), matrix(members, size), matrix(members, size), matrix(1, size), matrix(size, size)
    )


@routine
def gather(image: Pixels, members: np.ndarray, count: int, patch: tuple[int, ...], rows: Pixels) -> None:
    for k in range(count):
        y, x = item(members, 0, k), item(members, 1, k)
        for py in range(len(patch)):
            copy_run(rows, k, py * len(patch), image, y + py, x, patch)


@routine
def estimate_group(group: Group, count: int, patch: tuple[int, ...], piloted: bool, beta: float, ridge: float) -> None:
    """Fill ``group.noise`` with (β + r)(C + rI)⁻¹ times each centred noisy patch in step 1, β(C + βI)⁻¹ in step 2.

    Step 2 takes the mean and C from the pilot's patches. Step 1 has only the noisy ones, and multiplies a direction
    of variance λ by (λ − β)/(λ + r). The paper has r = 0, which is without bound where the group holds no noise.
    """
    size = len(patch) ** 2
    model = group.pilot if piloted else group.noisy
    _average(model, count, size, group.mean)
    _centre(group.noisy, count, size, group.mean)
    if piloted:
        _centre(group.pilot, count, size, group.mean)
    strength, ridge = (beta, beta) if piloted else (beta + ridge, ridge)
    _covariance(model, count, size, 1 / strength, ridge / strength, group.filter)
    invert(group.filter, size, ridge / strength)
    multiply(group.noisy, group.filter, count, size, group.noise)


@inlined
def _average(rows: Pixels, count: int, size: int, mean: Pixels) -> None:
    for j in range(0, size, WIDTH):
        first, gaps = load(rows, 0, j), splat(0.0)
        for k in range(1, count):
            gaps += load(rows, k, j) - first
        store(mean, 0, j, fma(gaps, 1 / count, first))


@inlined
def _centre(rows: Pixels, count: int, size: int, mean: Pixels) -> None:
    for j in range(0, size, WIDTH):
        centre = load(mean, 0, j)
        for k in range(count):
            store(rows, k, j, load(rows, k, j) - centre)


@inlined
def _covariance(centred: Pixels, count: int, size: int, scale: float, ridge: float, out: Pixels) -> None:
    """``scale`` times the sample covariance of the rows, plus ``ridge`` on the diagonal."""
    gram(centred, count, size, out)
    scale /= max(count - 1, 1)
    for i in range(size):
        for j in range(0, size, WIDTH):
            row = load(out, i, j) * scale
            store(out, i, j, where(lane_numbers() == i - j, fma(row, 1 + _ROUNDING, ridge), row))
