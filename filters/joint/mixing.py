"""Linear algebra across a few planes. BLAS would be free to sum in another order on another worker."""

import math

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, fma, splat, total
from stillscene.filters.simd.memory import item, load, store, whole_lanes

_SWEEPS = 12


def as_rows(planes: np.ndarray) -> Pixels:
    """Return each plane as one row of whole vectors, padded with zeros."""
    flat = np.ascontiguousarray(planes, np.float32).reshape(len(planes), -1)
    return np.pad(flat, ((0, 0), (0, spare))) if (spare := whole_lanes(flat.shape[1]) - flat.shape[1]) else flat


def as_planes(rows: Pixels, shape: tuple[int, ...]) -> Pixels:
    """Undo ``as_rows``, for planes of ``shape``."""
    return rows[:, : math.prod(shape)].reshape(len(rows), *shape)


def mixed(weights: np.ndarray, planes: Pixels) -> Pixels:
    """Return ``weights @ planes`` for (plane, ...) arrays."""
    rows = as_rows(planes)
    _mix(np.ascontiguousarray(weights, np.float32), rows, out := np.empty((len(weights), rows.shape[1]), np.float32))
    return as_planes(out, planes.shape[1:])


def moments(planes: Pixels) -> np.ndarray:
    """Return the matrix of the mean products of each two planes."""
    _gram(as_rows(planes), out := np.empty((len(planes),) * 2))
    return out / planes[0].size


def principal_axes(covariance: np.ndarray) -> np.ndarray:
    """Return the eigenvectors as rows, the strongest first."""
    _jacobi(values := covariance.copy(), vectors := np.eye(len(covariance)))
    return vectors[np.argsort(-values.diagonal(), kind="stable")]


def soft_projection(covariance: np.ndarray, threshold: float) -> np.ndarray:
    """Return K²(K² + threshold²)⁻¹, which keeps the directions whose variance is well over the threshold."""
    _invert_square(covariance, threshold**2, inverse := np.empty_like(covariance))
    return np.eye(len(covariance)) - threshold**2 * inverse


@kernel
def _mix(weights: Pixels, rows: Pixels, out: Pixels) -> None:
    for x in range(0, rows.shape[1], WIDTH):
        for i in range(0, len(weights), 2):
            other = min(i + 1, len(weights) - 1)
            first, second = splat(0.0), splat(0.0)
            for j in range(len(rows)):
                value = load(rows, j, x)
                first, second = fma(value, item(weights, i, j), first), fma(value, item(weights, other, j), second)
            store(out, i, x, first)
            store(out, other, x, second)


@kernel
def _gram(rows: Pixels, out: np.ndarray) -> None:
    for i in range(len(rows)):
        for j in range(0, i + 1, 2):
            other = min(j + 1, i)
            first, second = splat(0.0), splat(0.0)
            for x in range(0, rows.shape[1], WIDTH):
                value = load(rows, i, x)
                first, second = fma(value, load(rows, j, x), first), fma(value, load(rows, other, x), second)
            out[i, j] = out[j, i] = total(first)
            out[i, other] = out[other, i] = total(second)


@kernel
def _jacobi(matrix: np.ndarray, vectors: np.ndarray) -> None:
    """Rotate a symmetric matrix until it is diagonal, and the rows of ``vectors`` with it."""
    size = len(matrix)
    for _ in range(_SWEEPS):
        for p in range(size):
            for q in range(p):
                if abs(matrix[p, q]) <= 1e-6 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cos = 1 / math.sqrt(1 + tangent * tangent)
                sin = tangent * cos
                for k in range(size):
                    matrix[k, p], matrix[k, q] = _rotated(matrix[k, p], matrix[k, q], cos, sin)
                for k in range(size):
                    matrix[p, k], matrix[q, k] = _rotated(matrix[p, k], matrix[q, k], cos, sin)
                    vectors[p, k], vectors[q, k] = _rotated(vectors[p, k], vectors[q, k], cos, sin)


@inlined
def _rotated(first: float, second: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * first - sin * second, sin * first + cos * second


@kernel
def _invert_square(matrix: np.ndarray, ridge: float, out: np.ndarray) -> None:
    """Set ``out`` to (matrix² + ridge)⁻¹ by Gauss and Jordan's elimination."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            out[i, j] = ridge * (i == j)
        for k in range(size):
            factor = matrix[i, k]
            for j in range(size):
                out[i, j] += factor * matrix[k, j]
    for pivot in range(size):
        inverse, out[pivot, pivot] = 1 / max(out[pivot, pivot], ridge), 1.0
        for j in range(size):
            out[pivot, j] *= inverse
        for i in range(size):
            if i != pivot:
                factor, out[i, pivot] = out[i, pivot], 0.0
                for j in range(size):
                    out[i, j] -= factor * out[pivot, j]
