"""Simulated stacks and polarimetric matrices."""

import numpy as np

from stillscene.filters.core.matrix_form import elements_of
from stillscene.filters.noise.simulation import gaussian_field
from tests.support.scenes import clean_scene


def changing_scene(dates, shape=(120, 130)):
    """Gives the true intensities, in which one field follows a season and another is cleared halfway."""
    truth = np.repeat(np.square(clean_scene(*shape)[None] / 3000), dates, axis=0)
    truth[:, 10:50, 10:60] *= 10 ** (0.3 * np.sin(np.arange(dates)))[:, None, None]
    truth[dates // 2 :, 70:110, 60:100] *= 0.2
    return truth


def observed(truth, looks, coherence=0.0, correlation=0.0, seed=0):
    """Each look's field has that ``coherence`` between any two dates."""
    random, spread = np.random.default_rng(seed), (correlation**0.5,) * 2
    lasting, own = (gaussian_field((dates, 2 * looks, *truth.shape[1:]), spread, random) for dates in (1, len(truth)))
    return np.float32(truth * np.square(coherence**0.5 * lasting + (1 - coherence) ** 0.5 * own).mean(axis=1))


def decibels_of_error(estimate, truth):
    return 10 * np.log10(np.nanmean(np.square(np.sqrt(estimate) - np.sqrt(truth))))


def planes_of(matrices):
    """From (y, x, d, d) to the elements."""
    return np.float32(
        [
            (np.imag if part else np.real)(matrices[..., row, column])
            for row, column, part in elements_of(matrices.shape[-1])
        ]
    )


def matrices_of(planes):
    size = round(len(planes) ** 0.5)
    upper = np.zeros((*planes.shape[1:], size, size), complex)
    for plane, (row, column, part) in zip(planes, elements_of(size), strict=True):
        upper[..., row, column] += plane * (1j if part else 1 if row != column else 0.5)
    return upper + upper.conj().swapaxes(-1, -2)


def polarimetric_scene(size, looks, shape=(100, 110), seed=0):
    """Gives the true matrices of four fields, and their (channel, look, y, x) echoes."""
    random = np.random.default_rng(seed)

    def gaussian(*sizes):
        return random.normal(size=(*sizes, 2)) @ [1, 1j] / 2**0.5

    rows, columns = np.indices(shape)
    roots = gaussian(4, size, size + 1)[2 * (rows > shape[0] // 2) + (columns > rows)]
    truth = roots @ roots.conj().swapaxes(-1, -2) * (clean_scene(*shape)[..., None, None] / 1000)
    return truth, np.moveaxis(np.linalg.cholesky(truth) @ gaussian(*shape, size, looks), (2, 3), (0, 1))


def covariance_of(echoes):
    return planes_of(np.einsum("ilyx,jlyx->yxij", echoes, echoes.conj()) / echoes.shape[1])


def log_distance(planes, truth):
    def logarithm(matrices):
        values, vectors = np.linalg.eigh(matrices)
        return (
            vectors
            * np.log(np.maximum(values, 1e-3 * values[..., -1:]))[..., None, :]
            @ vectors.conj().swapaxes(-1, -2)
        )

    return np.linalg.norm(logarithm(matrices_of(planes)) - logarithm(truth), axis=(-1, -2)).mean()
