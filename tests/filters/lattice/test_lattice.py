import numpy as np
import pytest
from scipy.ndimage import generic_filter, median_filter, uniform_filter
from skimage import data

from stillscene import denoise
from stillscene.filters.lattice.mesh import node_count
from tests.support.scenes import clean_scene, in_chunks, piecewise_smooth, rmse, speckled


@pytest.mark.parametrize(
    ("shape", "base", "count"),
    [((513, 513), 5, 33_025), ((513, 513), 9, 8321), ((513, 513), 17, 2113), ((1123, 1585), 3, 889_978)],
)
def test_the_papers_node_counts(shape, base, count):
    assert node_count(*shape, base) == count


def literal_lattice(noisy, base, mu, beta, length, iterations):
    """With the barycentric weights of the triangles as one matrix, from pixels to nodes."""
    step, (height, width) = base - 1, noisy.shape
    shares, half = {}, step // 2
    for y, x in np.ndindex(height, width):
        top, left = (min(at // step * step, (size - 2) // step * step) for at, size in ((y, height), (x, width)))
        corners = [(top, left), (top, left + step), (top + step, left + step), (top + step, left)]
        for k in range(4):
            triangle = corners[k - 1], corners[k], (top + half, left + half)
            weights = np.linalg.solve([*zip(*triangle, strict=True), (1, 1, 1)], (y, x, 1))
            if weights.min() > -1e-9:
                shares |= {
                    (y * width + x, node): weight
                    for node, weight in zip(triangle, weights, strict=True)
                    if weight > 1e-9
                }
    nodes = sorted({node for _, node in shares})
    a = np.zeros((noisy.size, len(nodes)))
    for (pixel, node), weight in shares.items():
        a[pixel, nodes.index(node)] = weight

    surface = np.pad(uniform_filter(noisy, 5), step, constant_values=np.nan)
    close, wide = (
        generic_filter(surface, lambda v: v[v > 0].mean() if any(v > 0) else np.nan, side)
        for side in (step - 1, 2 * step - 1)
    )
    k = np.array([np.where(np.isnan(close), wide, close)[y + step, x + step] for y, x in nodes])
    circle = sorted(
        ((y, x) for y in range(-base, base + 1) for x in range(-base, base + 1) if round(np.hypot(y, x)) == base),
        key=lambda p: np.arctan2(*p),
    )

    def isoline_mean(image, at, level):
        levels, ahead = [level], range(len(circle))
        while len(levels) <= length:
            mean = np.mean(levels)
            places = {turn: tuple(np.add(at, circle[turn % len(circle)])) for turn in ahead}
            gaps = {
                turn: abs(image[p] - mean) for turn, p in places.items() if 0 <= p[0] < height and 0 <= p[1] < width
            }
            if not gaps or min(gaps.values()) >= beta * mean:
                break
            heading = min(gaps, key=gaps.get)
            at, ahead = places[heading], range(heading - len(circle) // 4, heading + len(circle) // 4 + 1)
            levels.append(image[at])
        return np.mean(levels)

    polygon = np.array([step**2 * (2 if y % step == 0 else 1) for y, _ in nodes])
    for _ in range(iterations):
        i = a @ k
        m = np.array(
            [isoline_mean(i.reshape(height, width), node, level) for node, level in zip(nodes, k, strict=True)]
        )
        slope = a.T @ ((i - noisy.ravel()) / i**2) + 2 * mu * polygon * 128 * (k - m) / m**2
        k = np.maximum(k - slope / (a.T @ (1 / i**2) + 2 * mu * polygon * 128 / m**2), k / 4)
    return (a @ k).reshape(height, width)


@pytest.mark.parametrize(("base", "mu", "offset"), [(3, 0.15, 0), (5, 0.01, 0), (7, 0, 0), (3, 0.15, 10_000)])
def test_the_kernel_matches_the_paper(base, mu, offset):
    noisy = speckled(clean_scene()[100:126, 60:91] / 8 + offset, 10)
    result = denoise(
        noisy, "lattice", looks=10, base=base, mu=mu, beta=0.14, length=4, iterations=2, start="mean", keep_mean=False
    )
    # Two pixels can be equally near an isoline's level, to within rounding.
    assert np.mean(abs(result / literal_lattice(noisy.astype(float), base, mu, 0.14, 4, 2) - 1) < 1e-4) > 0.98


@pytest.mark.parametrize("settings", [{"base": 7}, {"base": 5, "start": "mean", "length": 2, "iterations": 3}])
def test_the_lattice_is_anchored_to_the_scene(settings):
    noisy = speckled(clean_scene(203, 380), 3)
    noisy[60:100, 150:230] = np.nan
    np.testing.assert_array_equal(in_chunks(noisy, "lattice", 97, **settings), denoise(noisy, "lattice", **settings))


@pytest.mark.parametrize("start", ["ppb", "mean"])
def test_against_the_median_on_a_piecewise_smooth_image(start):
    noisy = speckled(clean := piecewise_smooth(), 10)
    assert (
        rmse(denoise(noisy, "lattice", looks=10, start=start), clean) / rmse(median_filter(noisy, 5), clean)
    ) ** 2 < 0.6


def test_against_mean_then_median_on_a_photograph():
    noisy = speckled(clean := data.camera() + 1.0, 5)
    assert (
        rmse(denoise(noisy, "lattice", looks=5), clean) / rmse(median_filter(uniform_filter(noisy, 3), 5), clean)
    ) ** 2 < 0.7
