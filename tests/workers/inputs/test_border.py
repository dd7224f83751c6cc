"""Undeclared zeros are missing only where they form a border."""

import numpy as np
import pytest
import rasterio
from scipy.ndimage import gaussian_filter

from stillscene import denoise
from stillscene.workers.inputs import border
from tests.support.cases import ground
from tests.support.runs import run
from tests.support.scenes import noisy_scene, write_tiff

SHAPE = 200, 230
Y, X = np.indices(SHAPE)
OUTSIDE = (Y + X < 90) | (X > 222) | (Y - X > 188)


def missing_in(client, tmp_path, pixels, **options):
    scene = write_tiff(tmp_path / "in.tif", pixels.astype("f4"))
    with rasterio.open(run(client, scene, tmp_path / "out.tif", **{"filter": "boxcar"} | options)) as raster:
        return raster.read_masks(1) == 0, raster.read(1)


@pytest.mark.parametrize("chunk", [64, None])
def test_zeros_inside_a_border_are_values(client, tmp_path, chunk):
    pixels = noisy_scene() * ~OUTSIDE
    pixels[100:140, 100:150] = pixels[60, 120] = pixels[170:175, 80] = 0
    missing, result = missing_in(client, tmp_path, pixels, chunk=chunk)
    np.testing.assert_array_equal(missing, OUTSIDE)
    expected = denoise(np.where(OUTSIDE, np.nan, pixels), "boxcar")
    np.testing.assert_allclose(result[~OUTSIDE], expected[~OUTSIDE], rtol=0, atol=1e-40)


def test_a_large_scene_is_judged_from_windows(client, tmp_path, monkeypatch):
    monkeypatch.setattr(border, "_LARGEST_WHOLE", 0)
    pixels = noisy_scene() * ~OUTSIDE
    pixels[60, 120] = 0
    np.testing.assert_array_equal(missing_in(client, tmp_path, pixels)[0], OUTSIDE)


@pytest.mark.parametrize("kind", ["rain", "showers with a threshold", "lights", "mask"])
def test_zeros_that_reach_the_edge_of_a_map_are_values(client, tmp_path, kind):
    random, weather = np.random.default_rng(0), ground(0, 12, SHAPE)
    lights = gaussian_filter((random.random(SHAPE) < 0.004) * random.lognormal(2, 1.5, SHAPE), 0.7)
    pixels = {
        "rain": np.maximum(weather, 0) * random.gamma(9, 1, SHAPE),
        "showers with a threshold": (ground(1, 9, SHAPE) > 0.5) * random.gamma(9, 1, SHAPE),
        "lights": lights * (lights > 0.3),
        "mask": 1.0 * ~OUTSIDE,
    }[kind]
    assert not missing_in(client, tmp_path, pixels)[0].any()
