import numpy as np
import pytest

from stillscene import InputError, denoise
from stillscene.filters.local.edges import SIDES, half_window
from stillscene.filters.local.willman import split_half
from tests.support.scenes import in_chunks, rmse, speckled, with_noise

Y, X = np.mgrid[:160, :200]


def test_the_reports_edge_response():
    half = 22
    response = denoise((X >= 100).astype(float), "willman", window=2 * half + 1, subregions=4)[80, 100 : 100 + half]
    p, f = (np.arange(half) + 0.5) / (half + 0.5), 20 / 3
    np.testing.assert_allclose(1 - response, p * (1 - p) / (f + (2 - f) * p), atol=0.004)


def test_four_subregions_hollow_out_a_small_object_and_nine_do_not():
    ship = ((abs(Y - 80) <= 2) & (abs(X - 100) <= 2)).astype(float)
    four, nine = (denoise(ship, "willman", window=15, subregions=count)[80, 100:103] for count in (4, 9))
    assert four[0] < 0.5 * four[2]
    assert nine[0] > max(nine[2], 0.9)


def test_the_correction_keeps_an_isolated_pixel():
    image = with_noise(20.0 * ((Y == 80) & (X == 100)), 1)
    assert denoise(image, "willman")[80, 100] > 15 > 5 > denoise(image, "willman", isolated=False)[80, 100]


def test_the_edge_option_cleans_beside_an_edge():
    clean = 30.0 * (X + Y > 180)
    plain, sided = (denoise(with_noise(clean, 2), "willman", window=9, edges=edges) for edges in (False, True))
    near = abs(X + Y - 180.5) < 5
    assert rmse(sided[near], clean[near]) < 0.8 * rmse(plain[near], clean[near])


@pytest.mark.parametrize("side", SIDES)
def test_the_subregions_of_a_half_window_partition_it(side):
    parts = split_half(9, side, 9)
    assert sorted(map(tuple, np.hstack(parts).T)) == sorted(set(map(tuple, half_window(9, side).T)) - {(0, 0)})
    assert {part.shape[1] for part in parts} == {4, 5}


def test_the_periodic_option_keeps_a_grid_that_the_plain_filter_erases():
    grid = 10.0 * ((Y % 4 == 0) | (X % 5 == 0))
    noisy, pattern = with_noise(grid + 100, 5), grid - grid.mean()

    def kept(result):
        return np.sum((result - result.mean()) * pattern) / np.sum(pattern**2)

    spared = denoise(noisy, "willman", window=9, periodic=True)
    assert kept(denoise(noisy, "willman", window=9)) < 0.2
    assert kept(spared) > 0.85
    assert rmse(spared, grid + 100) < 2.5
    noisy[30:50, 70:140] = np.nan
    np.testing.assert_array_equal(
        in_chunks(noisy, "willman", 45, periodic=True), denoise(noisy, "willman", periodic=True)
    )


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("willman", {"window": 7, "subregions": "9"}, "use 9, 15, 21"),
        ("willman", {"window": 3, "edges": True}, "use 5, 7, 9"),
        ("willman", {"window": 6}, "such as 5 or 7"),
        ("lee", {"window": 3, "refined": True}, "use 5, 7, 9"),
    ],
)
def test_a_window_that_cannot_be_split_gets_the_sizes_that_can(name, settings, message):
    with pytest.raises(InputError, match=message):
        denoise(np.ones((9, 9)), name, **settings)


def test_decibels_are_not_taken_for_intensity():
    image = 10 * np.log10(speckled(np.full(X.shape, 0.05), 4))
    np.testing.assert_array_equal(denoise(image, "willman", looks=4), denoise(image, "willman", looks=4, domain="db"))
