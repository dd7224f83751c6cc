"""The local-statistics kernels against their formulas, pixel by pixel in float64."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from stillscene import denoise
from stillscene.filters.local.edges import SIDES
from stillscene.filters.local.lee import _min_variance_correction
from stillscene.filters.local.willman import split_half
from tests.support.scenes import clean_scene, speckled, with_noise

LOOKS, SIGMA = 6, 2
CLEAN = clean_scene()[95:125, 55:95] / 40


def scene(noise, offset, holes):
    image = (speckled(CLEAN, LOOKS) if noise == "speckle" else with_noise(CLEAN, SIGMA)) + np.float32(offset)
    if holes:
        image[5:9, 10:20] = image[::7, ::6] = np.nan
    return image


def each_window(image, window, formula):
    views = sliding_window_view(np.pad(image.astype(float), window // 2, "symmetric"), (window, window))
    return np.array(
        [[np.nan if np.isnan(z := w[window // 2, window // 2]) else formula(w, z) for w in row] for row in views]
    )


def moments(values):
    return np.nanmean(values), np.nanvar(values, ddof=1)


def nine_squares(w):
    side = {5: 3, 7: 3, 9: 3}[len(w)]
    step = (len(w) - side) // 2
    return {(i - 1, j - 1): w[i * step :, j * step :][:side, :side] for i in range(3) for j in range(3)}


def centre_side(w):
    means = {place: np.nanmean(part) if np.isfinite(part).any() else np.nan for place, part in nine_squares(w).items()}
    means = {place: means[0, 0] if np.isnan(mean) else mean for place, mean in means.items()}
    dy, dx = max(
        SIDES[:4], key=lambda side: abs(sum(np.sign(np.dot(side, place)) * mean for place, mean in means.items()))
    )
    return min((dy, dx), (-dy, -dx), key=lambda side: abs(means[side] - means[0, 0]))


def lee(w, z, noise, refined=False, local_noise=False, sigma=None, looks=None):
    def unit(mean):
        return mean**2 if noise == "speckle" else 1

    if local_noise:
        parts = [moments(part) for part in nine_squares(w).values() if np.isfinite(part).sum() > 4]
        level = _min_variance_correction(len(w)) * min(variance / unit(mean) for mean, variance in parts)
    else:
        level = 1 / looks if looks else sigma**2
    mean, variance = moments(w)
    if refined and variance > 1.4 * level * unit(mean):
        mean, variance = moments(w[np.tensordot(centre_side(w), np.indices(w.shape) - len(w) // 2, 1) >= 0])
    r = level * unit(mean)
    m = max(0, variance - r)
    return mean + m / (m + r) * (z - mean)


def kuan(w, z, looks):
    mean, variance = moments(w)
    return mean + max(0, (1 - mean**2 / variance / looks) / (1 + 1 / looks)) * (z - mean)


def gamma_map(w, z, looks):
    mean, variance = moments(w)
    if (variation := variance / mean**2) <= 1 / looks:
        return mean
    if variation >= 2 / looks:
        return z
    alpha = (1 + 1 / looks) / (variation - 1 / looks)
    b = alpha - looks - 1
    return (b * mean + np.sqrt((b * mean) ** 2 + 4 * alpha * looks * mean * z)) / (2 * alpha)


def frost(w, z, looks, damping):
    mean, variance = moments(w)
    weights = np.exp(-damping * variance / mean**2 * np.hypot(*(np.indices(w.shape) - len(w) // 2))) * np.isfinite(w)
    return np.nansum(weights * w) / weights.sum()


def willman(w, z, subregions, isolated=True, third_moment=False, looks=None, edges=False):
    k = len(w) // 2

    def estimate(parts):
        parts = [part for part in parts if np.isfinite(part).sum() > 1]
        if (count := len(parts)) < 2:
            return z, False
        means, variances = np.array(list(map(moments, parts))).T
        n, mean = np.mean([np.isfinite(part).sum() for part in parts]), means.mean()
        r = mean**2 / looks if looks else variances.mean()
        g = {4: 5, 9: 4}[subregions] * count * n / (count * n - 1)
        m = m0 = max(0, g * (means.var(ddof=1) - r / n))
        if isolated:
            m = max(0, m0 + ((z - mean) ** 2 - (m0 + r)) / (count * n))
        result = mean + m / (m + r) * (z - mean)
        if third_moment and count > 2:
            skew = g**1.5 * count / ((count - 1) * (count - 2)) * np.sum((means - mean) ** 3)
            result += r * skew / (2 * (m + r) ** 3) * ((z - mean) ** 2 - (m + r))
        return result, m0 > r

    rest = w.copy()
    rest[k, k] = np.nan
    nine = [square for row in np.array_split(rest, 3) for square in np.array_split(row, 3, axis=1)]
    result, has_signal = estimate(
        [np.rot90(rest, turns)[:k, : k + 1] for turns in range(4)] if subregions == 4 else nine
    )
    if edges and has_signal:
        return estimate([w[k + dy, k + dx] for dy, dx in split_half(len(w), centre_side(w), subregions)])[0]
    return result


FORMULAS = {
    "lee": lee,
    "kuan": kuan,
    "gamma-map": gamma_map,
    "frost": frost,
    "willman": willman,
    "boxcar": lambda w, z: np.nanmean(w),
    "median": lambda w, z: np.nanmedian(w),
}


@pytest.mark.slow
@pytest.mark.parametrize(("offset", "holes"), [(0, False), (10_000, False), (0, True), (-25, False)])
@pytest.mark.parametrize(
    ("name", "window", "settings"),
    [
        ("lee", 7, {"noise": "speckle", "looks": LOOKS}),
        ("lee", 3, {"noise": "gaussian", "sigma": SIGMA}),
        ("lee", 7, {"noise": "speckle", "looks": LOOKS, "refined": True}),
        ("lee", 9, {"noise": "gaussian", "sigma": SIGMA, "refined": True}),
        ("lee", 7, {"noise": "gaussian", "local_noise": True}),
        ("lee", 5, {"noise": "speckle", "local_noise": True, "refined": True}),
        ("kuan", 7, {"looks": LOOKS}),
        ("gamma-map", 5, {"looks": LOOKS}),
        ("frost", 7, {"looks": LOOKS, "damping": 3}),
        ("willman", 3, {"subregions": 4}),
        ("willman", 7, {"subregions": 4, "isolated": False, "third_moment": True}),
        ("willman", 9, {"subregions": 9, "third_moment": True}),
        ("willman", 5, {"subregions": 4, "looks": LOOKS}),
        ("willman", 7, {"subregions": 4, "edges": True}),
        ("willman", 9, {"subregions": 9, "edges": True}),
        ("boxcar", 5, {}),
        ("median", 3, {}),
        ("median", 7, {}),
    ],
)
def test_the_kernel_matches_the_formula(name, window, settings, offset, holes):
    is_speckle = "looks" in settings or settings.get("noise") == "speckle"
    image = scene("speckle" if is_speckle else "gaussian", abs(offset) if is_speckle else offset, holes)
    expected = each_window(image, window, lambda w, z: FORMULAS[name](w, z, **settings))
    result = denoise(image, name, window=window, **settings)
    if settings.get("refined") or settings.get("edges"):  # mirroring makes opposite sides tie
        result, expected = result[3:-3, 3:-3], expected[3:-3, 3:-3]
    np.testing.assert_allclose(result, expected, rtol=2e-7, atol=3e-3)
