"""The weighted-likelihood kernels against the papers' formulas, read literally in float64."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from stillscene import denoise
from tests.support.scenes import clean_scene, slc_pair, speckled, with_noise

CLEAN = clean_scene()[90:135, 50:120].astype(float)
LITERAL = {"prefilter": False, "keep_targets": False}


def literal_pass(values, planes, cost, search, patch, smoothing=False, mirrored_neighbours=True):
    """The means of ``values``, weighted by exp(−Σ cost), and the number of pixels that count in each."""
    reach, radius, (height, width) = search // 2, patch // 2, values[0].shape

    def shifted(image, dy, dx, margin, mode="symmetric"):
        padded = np.pad(image, reach + margin, mode)
        return padded[reach + dy :, reach + dx :][: height + 2 * margin, : width + 2 * margin]

    offsets = [(dy, dx) for dy in range(-reach, reach + 1) for dx in range(-reach, reach + 1)]
    here = [shifted(plane, 0, 0, radius) for plane in planes]
    costs = np.array([cost(here, [shifted(plane, *offset, radius) for plane in planes]) for offset in offsets])
    weights = np.exp(-sliding_window_view(costs, (patch, patch), (1, 2)).sum(axis=(3, 4)))
    if not mirrored_neighbours:
        weights *= [shifted(np.ones((height, width)), *offset, 0, "constant") for offset in offsets]
    weights[len(offsets) // 2] = 0
    weights[len(offsets) // 2] = weights.max(axis=0)
    neighbours = np.array([[shifted(value, *offset, 0) for offset in offsets] for value in values])

    def count():
        return weights.sum(axis=0) ** 2 / np.square(weights).sum(axis=0)

    for y, x in np.argwhere(count() < 10) if smoothing else ():
        eligible = np.where(neighbours[0, :, y, x].real < 4 * values[0][y, x].real, weights[:, y, x], 0)
        largest = [index for index in eligible.argsort()[-10:] if eligible[index] > 0]
        weights[largest, y, x] = weights[largest, y, x].mean()
    return (weights * neighbours).sum(axis=1) / weights.sum(axis=0), count()


def speckle_cost(h, t):
    def cost(here, there):
        (i1, r1), (i2, r2) = here, there
        return (np.log(np.sqrt(i1 / i2) + np.sqrt(i2 / i1)) + (r1 - r2) ** 2 / (r1 * r2) / t) / h

    return cost


@pytest.mark.slow
@pytest.mark.parametrize(
    ("looks", "h", "t", "search", "patch", "iterations"),
    [(1, 5.54, 2.39, 21, 7, 4), (1, 2.65, 1, 21, 7, 1), (4.4, 0.7, 1.7, 9, 5, 2)],
)
def test_ppb_on_speckle(looks, h, t, search, patch, iterations):
    noisy = speckled(CLEAN**2, looks).astype(float)
    estimate = np.ones_like(noisy)
    for _ in range(iterations):
        (estimate,), _ = literal_pass([noisy], [noisy, estimate], speckle_cost(h, t), search, patch)
    result = denoise(noisy, "ppb", looks=looks, h=h, t=t, search=search, patch=patch, iterations=iterations, **LITERAL)
    np.testing.assert_allclose(result, estimate, rtol=2e-3)


def test_ppb_and_nl_means_on_gaussian_noise():
    noisy, h, t = with_noise(CLEAN + 10_000, 150).astype(float), 37.2 * 150**2, 0.33
    estimates = [np.zeros_like(noisy)]
    for _ in range(3):
        (estimate,), _ = literal_pass(
            [noisy], [noisy, estimates[-1]], lambda a, b: ((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 / t) / h, 21, 7
        )
        estimates.append(estimate)
    np.testing.assert_allclose(denoise(noisy, "nl-means", sigma=150, h=h), estimates[1], atol=0.2)
    np.testing.assert_allclose(
        denoise(noisy, "ppb", noise="gaussian", sigma=150, h=h, t=t, iterations=3, **LITERAL), estimates[3], atol=0.2
    )


def test_nl_sar_and_its_looks():
    noisy = speckled(CLEAN**2, 4).astype(float)
    (estimate,), count = literal_pass(
        [noisy], [noisy, np.ones_like(noisy)], speckle_cost(0.5, 1), 11, 7, smoothing=True
    )
    settings = {"looks": 4, "h": 0.5, "search": 11, "iterations": 1} | LITERAL
    result, looks = denoise(noisy, "nl-sar", enl=True, **settings)
    inner = np.s_[8:-8, 8:-8]  # mirrored neighbours tie, and a tie for tenth place can go either way
    assert np.mean(abs(result / estimate - 1)[inner] < 2e-3) > 0.995
    assert np.mean(abs(looks / (4 * count) - 1)[inner] < 5e-3) > 0.995
    assert np.mean(abs(denoise(noisy, "ppb", **settings) / estimate - 1)[inner] > 2e-3) > 0.05


def test_nl_insar():
    pair = slc_pair(CLEAN / 1000, 0.7, CLEAN).astype(complex)
    power, cross, h, t = (abs(pair) ** 2).mean(axis=0), pair[0] * pair[1].conj(), 12, 0.6

    def cost(here, there):
        (p1, x1, r1, d1), (p2, x2, r2, d2) = here, there
        a, b, c = (2 * p1 + 2 * p2) ** 2, 4 * abs(x1 + x2) ** 2, abs(x1) * abs(x2)
        b = np.minimum(b, 0.999 * a)
        f = (c / b) ** 1.5 * ((a + b) / a * np.sqrt(b / (a - b)) - np.arcsin(np.sqrt(b / a)))
        k = (1 - (d1 * d2.conj()).real) * (r1 / (r2 * (1 - abs(d2) ** 2)) + r2 / (r1 * (1 - abs(d1) ** 2))) - 2
        return (k / t - np.log(f)) / h

    reflectivity, coherence = np.ones_like(power), np.zeros_like(cross)
    for search, last in (5, False), (11, True):
        means, _ = literal_pass([power, cross], [power, cross, reflectivity, coherence], cost, search, 7, last, False)
        reflectivity, coherence = means[0].real, means[1] / means[0]
    result = denoise(pair, "nl-insar", balance=1, fringes=False, h=h, t=t, search=11, iterations=2, keep_targets=False)
    assert np.quantile(abs(result[2] * np.exp(1j * result[1]) - coherence), 0.995) < 3e-3
    np.testing.assert_allclose(result[0], reflectivity, rtol=0.05)  # the filter also restores the local mean
