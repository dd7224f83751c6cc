"""A small Hermitian matrix at each pixel, held as the planes of its elements. Sixteen pixels are solved at once."""

from functools import cache
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.matrix_form import diagonal_of, elements_of, size_of
from stillscene.filters.joint.mixing import as_planes, as_rows
from stillscene.filters.simd.compiler import inlined, kernel
from stillscene.filters.simd.lanes import WIDTH, Lanes, splat, sqrt, where
from stillscene.filters.simd.memory import aligned_zeros, item, load, store


def trace_of_product(first: Pixels, second: Pixels) -> Pixels:
    """Return the trace of the product of two matrices, as one (1, y, x) plane."""
    terms = (
        first[place] * second[place] * (1 + (row != column))
        for place, (row, column, _) in enumerate(elements_of(size_of(first)))
    )
    return sum(terms, np.zeros_like(first[:1]))


def diagonal_matrix(values: Pixels) -> Pixels:
    """Return the elements of the matrix that has ``values`` on its diagonal."""
    elements = np.zeros((len(values) ** 2, *values.shape[1:]), np.float32)
    elements[diagonal_of(len(values))] = values
    return elements


def scaled_by_roots(elements: Pixels, gains: Pixels) -> Pixels:
    """Multiply each element by the root of its row's and its column's gain, which keeps a matrix positive."""
    roots = np.sqrt(gains)
    pairs = zip(elements, elements_of(len(gains)), strict=True)
    return np.array([plane * roots[row] * roots[column] for plane, (row, column, _) in pairs])


@cache
def traceless_basis(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps from elements to orthonormal coordinates that leave out the trace, and back."""
    from scipy.linalg import helmert

    diagonal = diagonal_of(size)
    lengths = np.array([2 ** (0.5 * (each.row != each.column)) for each in elements_of(size)])
    axes = np.vstack([np.zeros((size - 1, size**2)), np.delete(np.eye(size**2), diagonal, axis=0)])
    axes[: size - 1, diagonal] = helmert(size)
    return axes * lengths, (axes / lengths).T


class Eigen(NamedTuple):
    """The eigenvalues and eigenvectors of each pixel's matrix, whose elements must be well within float32's range."""

    values: Pixels
    vectors: Pixels  # rows as in ``_entry``

    @classmethod
    def of(cls, elements: Pixels) -> "Eigen":
        rows, size = as_rows(elements), size_of(elements)
        values = np.empty((size, rows.shape[1]), np.float32)
        vectors = np.empty((2 * size**2, rows.shape[1]), np.float32)
        _diagonalise(rows, _places(size), aligned_zeros(2 * size**2, WIDTH), values, vectors)
        return cls(as_planes(values, elements.shape[1:]), vectors)

    def at_least(self, share: float) -> "Eigen":
        """Return a copy whose eigenvalues are at least a ``share`` of the largest."""
        return self._replace(values=np.maximum(self.values, np.float32(share) * self.values.max(axis=0)))

    def with_values(self, values: Pixels) -> Pixels:
        """Return the matrix of these eigenvectors and other eigenvalues, such as their logarithms."""
        return self.out_of_basis(diagonal_matrix(values))

    def into_basis(self, elements: Pixels) -> Pixels:
        """Return Vᴴ·C·V, for the matrix C of ``elements`` and the eigenvectors V."""
        return self._turned(elements, is_into=True)

    def out_of_basis(self, elements: Pixels) -> Pixels:
        """Return V·C·Vᴴ, which undoes ``into_basis``."""
        return self._turned(elements, is_into=False)

    def _turned(self, elements: Pixels, is_into: bool) -> Pixels:
        rows, size = as_rows(elements), len(self.values)
        scratch, out = aligned_zeros(2, 2 * size**2, WIDTH), np.empty_like(rows)
        _congruence(rows, _places(size), self.vectors, is_into, scratch[0], scratch[1], out)
        return as_planes(out, elements.shape[1:])


@cache
def _places(size: int) -> np.ndarray:
    """Return for each entry of the matrix the element that holds its real part. The imaginary part follows it."""
    places = np.zeros((size, size), np.int32)
    for place, (row, column, is_imaginary) in enumerate(elements_of(size)):
        places[row, column] = places[column, row] = place - is_imaginary
    return places


@inlined
def _entry(matrix: Pixels, size: int, row: int, column: int, x: int) -> tuple[Lanes, Lanes]:
    return load(matrix, 2 * (row * size + column), x), load(matrix, 2 * (row * size + column) + 1, x)


@inlined
def _set(matrix: Pixels, size: int, row: int, column: int, x: int, real: Lanes, imaginary: Lanes) -> None:
    store(matrix, 2 * (row * size + column), x, real)
    store(matrix, 2 * (row * size + column) + 1, x, imaginary)


@inlined
def _unfold(elements: Pixels, places: np.ndarray, x: int, matrix: Pixels) -> None:
    """Copy the elements of the sixteen pixels at ``x`` into a full complex ``matrix``."""
    size = len(places)
    for row in range(size):
        for column in range(size):
            place = item(places, row, column)
            imaginary = splat(0.0) if row == column else load(elements, place + 1, x) * (1.0 if row < column else -1.0)
            _set(matrix, size, row, column, 0, load(elements, place, x), imaginary)


@inlined
def _rotate(matrix: Pixels, first: int, second: int, x: int, cos: Lanes, real: Lanes, imaginary: Lanes) -> None:
    """Turn two entries a and b, given by their rows, into cos·a − conj(s)·b and s·a + cos·b."""
    a, ai = load(matrix, first, x), load(matrix, first + 1, x)
    b, bi = load(matrix, second, x), load(matrix, second + 1, x)
    store(matrix, first, x, cos * a - (real * b + imaginary * bi))
    store(matrix, first + 1, x, cos * ai - (real * bi - imaginary * b))
    store(matrix, second, x, cos * b + (real * a - imaginary * ai))
    store(matrix, second + 1, x, cos * bi + (real * ai + imaginary * a))


@kernel
def _diagonalise(elements: Pixels, places: np.ndarray, matrix: Pixels, values: Pixels, vectors: Pixels) -> None:
    """Find eigenvalues and eigenvectors by Jacobi's rotations, in enough sweeps for float32's precision."""
    size = len(places)
    for x in range(0, elements.shape[1], WIDTH):
        _unfold(elements, places, x, matrix)
        for entry in range(2 * size * size):
            store(vectors, entry, x, splat(1.0 if entry % (2 * size + 2) == 0 else 0.0))
        for _ in range(1 if size == 2 else size + 1):
            for q in range(size):
                for p in range(q):
                    real, imaginary = _entry(matrix, size, p, q, 0)
                    first, second = _entry(matrix, size, p, p, 0)[0], _entry(matrix, size, q, q, 0)[0]
                    gap, power = second - first, real * real + imaginary * imaginary
                    factor = where(gap < 0.0, -2.0, 2.0) / (abs(gap) + sqrt(gap * gap + 4 * power))
                    factor = where(power > 1e-16 * (first * first + second * second) + 1e-36, factor, 0.0)
                    cos = 1 / sqrt(1 + factor * factor * power)
                    real, imaginary = cos * factor * real, cos * factor * imaginary
                    for k in range(size):
                        _rotate(matrix, 2 * (k * size + p), 2 * (k * size + q), 0, cos, real, imaginary)
                        _rotate(vectors, 2 * (k * size + p), 2 * (k * size + q), x, cos, real, imaginary)
                    for k in range(size):
                        _rotate(matrix, 2 * (p * size + k), 2 * (q * size + k), 0, cos, real, -imaginary)
        for k in range(size):
            store(values, k, x, _entry(matrix, size, k, k, 0)[0])


@inlined
def _turn(vectors: Pixels, size: int, row: int, column: int, x: int, is_adjoint: bool) -> tuple[Lanes, Lanes]:
    real, imaginary = _entry(vectors, size, column, row, x) if is_adjoint else _entry(vectors, size, row, column, x)
    return real, -imaginary if is_adjoint else imaginary


@kernel
def _congruence(
    elements: Pixels, places: np.ndarray, vectors: Pixels, is_into: bool, matrix: Pixels, half: Pixels, out: Pixels
) -> None:
    """Set ``out`` to V·C·Vᴴ, or if ``is_into`` to Vᴴ·C·V."""
    size = len(places)
    for x in range(0, elements.shape[1], WIDTH):
        _unfold(elements, places, x, matrix)
        for row in range(size):
            for column in range(size):
                real = imaginary = splat(0.0)
                for k in range(size):
                    (a, ai), (b, bi) = _turn(vectors, size, row, k, x, is_into), _entry(matrix, size, k, column, 0)
                    real, imaginary = real + (a * b - ai * bi), imaginary + (a * bi + ai * b)
                _set(half, size, row, column, 0, real, imaginary)
        for row in range(size):
            for column in range(row, size):
                real = imaginary = splat(0.0)
                for k in range(size):
                    (a, ai), (b, bi) = _entry(half, size, row, k, 0), _turn(vectors, size, column, k, x, is_into)
                    real, imaginary = real + (a * b + ai * bi), imaginary + (ai * b - a * bi)
                store(out, item(places, row, column), x, real)
                if row != column:
                    store(out, item(places, row, column) + 1, x, imaginary)
