"""The kernels of the joint filters, and the filters that they are compared with, against slow and literal versions."""

from itertools import product

import numpy as np
import pytest

from stillscene import denoise
from stillscene.filters.joint import hermitian, mixing
from stillscene.filters.local.lee_sigma import sigma_range
from tests.support.joint import changing_scene, covariance_of, matrices_of, observed, planes_of, polarimetric_scene
from tests.support.scenes import slc_pair, speckled

RANDOM = np.random.default_rng(0)


def windows(plane, side):
    return np.lib.stride_tricks.sliding_window_view(np.pad(plane.astype(float), side // 2, "symmetric"), (side, side))


@pytest.mark.parametrize("count", [1, 2, 7])
def test_algebra_across_planes(count):
    planes, weights = RANDOM.normal(size=(count, 9, 11)).astype("f4"), RANDOM.normal(size=(3, count))
    np.testing.assert_allclose(mixing.mixed(weights, planes), np.tensordot(weights, planes, 1), atol=1e-5)
    covariance = np.einsum("iyx,jyx->ij", planes, planes, dtype=float) / 99
    np.testing.assert_allclose(mixing.moments(planes), covariance, atol=1e-6)
    axes, square = mixing.principal_axes(covariance), covariance @ covariance
    np.testing.assert_allclose(axes @ covariance @ axes.T, np.diag(np.linalg.eigvalsh(covariance)[::-1]), atol=1e-5)
    np.testing.assert_allclose(
        mixing.soft_projection(covariance, 0.8), square @ np.linalg.inv(square + 0.64 * np.eye(count))
    )


@pytest.mark.parametrize("size", [2, 3, 4])
def test_hermitian_matrices(size):
    first, second = (covariance_of(polarimetric_scene(size, looks, (9, 11))[1]) for looks in (1, 5))
    first[:, 0, 0] = planes_of(np.eye(size))
    eigen, (one, other) = hermitian.Eigen.of(first), map(matrices_of, (first, second))
    np.testing.assert_allclose(np.sort(eigen.values, axis=0), np.moveaxis(np.linalg.eigvalsh(one), -1, 0), atol=1e-4)
    np.testing.assert_allclose(eigen.with_values(eigen.values**2), planes_of(one @ one), rtol=1e-3, atol=2e-3)
    np.testing.assert_allclose(eigen.into_basis(first), hermitian.diagonal_matrix(eigen.values), atol=1e-4)
    np.testing.assert_allclose(
        hermitian.trace_of_product(first, second)[0], np.einsum("yxij,yxji->yx", one, other).real, 1e-4
    )


def test_quegan_yu():
    stack = observed(changing_scene(4), 1)
    stack[1, 20:40, 30:50] = np.nan
    means = np.array([np.nanmean(windows(date, 7), axis=(2, 3)) for date in stack])
    expected = np.where(np.isnan(stack), np.nan, means * np.nanmean(stack / means, axis=0))
    np.testing.assert_allclose(denoise(stack, "quegan-yu", domain="intensity"), expected, 1e-5)


@pytest.mark.parametrize(
    ("looks", "share", "tabulated"),
    [(1, 0.9, (0.084, 3.941, 0.8191)), (4, 0.9, (0.378, 2.094, 0.3991)), (2, 0.7, (0.418, 1.972, 0.4062))],
)
def test_the_sigma_range_is_the_paper_s(looks, share, tabulated):
    low, high, variance = sigma_range(looks, share)
    assert (low, high, variance**0.5) == pytest.approx(tabulated, rel=0.015)


def test_lee_sigma():
    image = speckled(changing_scene(1)[0, :30, :40], 2)
    image[10:13, 10:12], image[20, 5] = 5, np.nan
    (low, high, variance), is_bright = sigma_range(2, 0.9), image > np.nanquantile(image, 0.98)

    def estimate(centre, values, noise):
        mean, spread = values.mean(), values.var(ddof=1) if len(values) > 1 else 0
        return mean + max(spread - mean**2 * noise, 0) / (1 + noise) / (spread + 1e-37) * (centre - mean)

    expected, near, wide = image.astype(float), windows(image, 3), windows(image, 7)
    is_target = is_bright & (windows(is_bright & (windows(is_bright, 3).sum(axis=(2, 3)) >= 5), 3).sum(axis=(2, 3)) > 0)
    for at in zip(*np.nonzero(np.isfinite(image) & ~is_target), strict=True):
        prior = estimate(image[at], near[at][np.isfinite(near[at])], 1 / 2)
        chosen = wide[at][(wide[at] >= low * prior) & (wide[at] <= high * prior)]
        expected[at] = estimate(image[at], chosen, variance) if chosen.size else prior
    assert is_target[10:13, 10:12].all()
    np.testing.assert_allclose(denoise(image, "lee-sigma", looks=2, domain="intensity"), expected, 1e-4)


@pytest.mark.parametrize(("alpha", "smoothing"), [(0.5, 3), (1, 1), (0, 3)])
def test_goldstein(alpha, smoothing):
    first, second = slc_pair(np.indices((37, 150))[1] / 3, 0.7)
    wide, ramp = np.pad(first * second.conj(), 32).astype(complex), 8 - abs(np.arange(16) - 7.5)
    total = np.zeros_like(wide)
    for top, left in product(range(0, len(wide) - 16, 4), range(0, wide.shape[1] - 16, 4)):
        spectrum, shifts = np.fft.fft2(wide[top : top + 16, left : left + 16]), np.arange(smoothing) - smoothing // 2
        response = np.mean([np.roll(abs(spectrum), shift, (0, 1)) for shift in product(shifts, shifts)], axis=0)
        total[top : top + 16, left : left + 16] += np.fft.ifft2(response**alpha * spectrum) * np.outer(ramp, ramp)
    found = denoise(first * second.conj(), "goldstein", alpha=alpha, smoothing=smoothing, patch=16)
    np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * np.angle(total[32:-32, 32:-32])), atol=1e-4)


@pytest.mark.parametrize("refined", [False, True])
def test_lee_on_a_matrix(refined):
    planes = covariance_of(polarimetric_scene(2, 3, (24, 28))[1])
    spans, around, offsets = (
        windows(planes[0] + planes[3], 7),
        np.array([windows(plane, 7) for plane in planes]),
        np.mgrid[-3:4, -3:4],
    )
    expected = np.empty(planes.shape)
    for y, x in np.ndindex(planes.shape[1:]):
        means, used = windows(spans[y, x], 3)[1::2, 1::2].mean(axis=(2, 3)), np.ones((7, 7), bool)
        if refined:
            edges = [
                abs(np.sum(np.sign(np.tensordot(way, np.mgrid[-1:2, -1:2], 1)) * means))
                for way in ((0, 1), (1, 1), (1, 0), (1, -1))
            ]
            way = np.array([(0, 1), (1, 1), (1, 0), (1, -1)][np.argmax(edges)])
            way = min(way, -way, key=lambda each: abs(means[*(1 + each)] - means[1, 1]))
            used = np.tensordot(way, offsets, 1) >= 0
        mean, variance = spans[y, x][used].mean(), spans[y, x][used].var(ddof=1)
        weight, local = max(variance - mean**2 / 3, 0) / (1 + 1 / 3) / variance, around[:, y, x][:, used].mean(axis=1)
        expected[:, y, x] = local + weight * (planes[:, y, x] - local)
    found = denoise(planes, "lee", looks=3, refined=refined)
    np.testing.assert_allclose(found[:, 1:-1, 1:-1], expected[:, 1:-1, 1:-1], rtol=1e-3, atol=1e-4)


def test_boxcar_on_a_matrix():
    planes = covariance_of(polarimetric_scene(3, 1, (24, 28))[1])
    np.testing.assert_allclose(
        denoise(planes, "boxcar"), [windows(plane, 5).mean(axis=(2, 3)) for plane in planes], atol=1e-4
    )
