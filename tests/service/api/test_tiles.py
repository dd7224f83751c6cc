"""The picture tiles that the web page shows."""

import io

import numpy as np
import pytest
from PIL import Image

from tests.support.scenes import clean_scene, noisy_scene, slc_pair, speckled, write_tiff
from tests.support.services import Service


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with Service(
        folder, "--store", folder / "store", "--input-root", folder / "in", "--scheduler", scheduler
    ) as service:
        yield service


def roughness(pixels):
    return np.median(abs(np.diff(pixels)))


def tiles_of(service, scene, process, **inputs):
    route = service.results(scene, process, **inputs)["scene"]["href"].partition("/files/")[0] + "/tiles"

    def tile(place):
        content = service.http.get(f"{route}/{place}.png").raise_for_status().content
        return np.asarray(Image.open(io.BytesIO(content)), float)

    return route, service.http.get(route).json(), tile


KINDS = {
    "grey": lambda: (noisy_scene(), "boxcar"),
    "colour": lambda: (np.stack([noisy_scene(seed=seed) for seed in range(4)]), "boxcar"),
    "radar": lambda: (speckled(clean_scene(), 1), "lee"),
    "pair": lambda: (slc_pair(np.zeros((60, 80)), 0.8, clean_scene()[:60, :80]), "nl-insar"),
}


@pytest.mark.slow
@pytest.mark.parametrize("stored_as", ["cog", "zarr"])
@pytest.mark.parametrize("kind", KINDS)
def test_both_sides_share_one_stretch(service, folder, kind, stored_as):
    pixels, process = KINDS[kind]()
    scene = write_tiff(folder / f"in/{kind}-{stored_as}.tif", pixels)
    _, grid, tile = tiles_of(service, scene, process, format=stored_as)
    before, after = tile("before/0/0/0"), tile("after/0/0/0")
    assert before.shape == after.shape == (grid["height"], grid["width"], 4) == (*pixels.shape[-2:], 4)
    assert roughness(before[..., 0]) > 1.5 * roughness(after[..., 0])
    assert abs(before[..., 0].mean() - after[..., 0].mean()) < 40 and after[..., 0].std() > 20
    assert (after[..., 0] != after[..., 1]).any() == (kind == "colour")


@pytest.mark.parametrize(("stored_as", "levels"), [("cog", 6), ("zarr", 4)])
@pytest.mark.slow
def test_every_level_of_a_long_scene(service, folder, stored_as, levels):
    pixels = np.tile(np.linspace(100, 4000, 4500), (130, 1)).astype(np.uint16)
    pixels[:, :640] = 0
    scene = write_tiff(folder / f"in/long-{stored_as}.tif", pixels, nodata=0)
    route, grid, tile = tiles_of(service, scene, "boxcar", format=stored_as, overviews=True)
    assert grid["levels"] == levels
    for level in range(levels):
        last = 4499 // (256 << level)
        for side in "before", "after":
            end = tile(f"{side}/{level}/{last}/0")
            assert end.shape[:2] == (-(-130 >> level), -(-4500 >> level) - 256 * last)
            assert end[0, -1].min() > 250
            assert tile(f"{side}/{level}/0/0")[0, 0, 3] == 0
        assert service.http.get(f"{route}/after/{level}/{last + 1}/0.png").status_code == 404
    assert service.http.get(f"{route}/after/{levels}/0/0.png").status_code == 404
