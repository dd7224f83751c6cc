"""The scenes on which the profiles are tuned, and those that judge them, from the two sides of ``split``."""

import numpy as np
from skimage import data

from tests.support.scenes import read_tiff, real

PHOTOGRAPHS = "astronaut coffee chelsea brick coins rocket page"
TUNED_ON = "quickbird_pan.tif", "otb_panchro.tif", "worldview3_rpc.ntf", "landsat7_6band.tif", "utm_4band_float64.tif"
JUDGED_ON = "pleiades_pan.tif", "pleiades_forest.tif", "landsat8_reduced.tif", "sentinel2_red.jp2", "drone_rgba.tif"


def photographs(side: int = 256) -> list[np.ndarray]:
    """Gives grey crops from 0 to 255, some of them halved in size."""
    found = [getattr(data, name)() for name in PHOTOGRAPHS.split()] + [data.stereo_motorcycle()[0]]
    greys = [each.mean(axis=2) if each.ndim == 3 else each.astype(float) for each in found]
    greys += [
        each[: 2 * side : 2, : 2 * side : 2] / 2 + each[1 : 2 * side : 2, 1 : 2 * side : 2] / 2 for each in greys[:1]
    ]
    corners = (np.maximum(np.subtract(each.shape, side) // 2, 0) for each in greys)
    return [each[top : top + side, left : left + side] for each, (top, left) in zip(greys, corners, strict=True)]


def satellite(name: str, side: int) -> np.ndarray:
    """Gives the first band of the square nearest to a scene's middle that has no zero."""
    band = read_tiff(real(f"optical/{name}")).astype(float)
    band = band[0] if band.ndim == 3 else band
    side = min(side, *band.shape)
    corners = np.mgrid[: band.shape[0] - side + 1 : 16, : band.shape[1] - side + 1 : 16].reshape(2, -1).T
    corners = corners[np.hypot(*(corners - np.subtract(band.shape, side) / 2).T).argsort(kind="stable")]
    return min(
        (band[top : top + side, left : left + side] for top, left in corners), key=lambda part: np.sum(part == 0)
    )


def weak_sigmas(scene: np.ndarray) -> tuple[float, float]:
    return float(scene.std()) / 6, float(scene.std()) / 20
