"""The real scenes that blind choices are judged on, and crops of them."""

from collections.abc import Iterator

import numpy as np
import rasterio

from benchmarks.split import is_set_aside
from tests.support.scenes import real

_ZERO_BORDER = {"sentinel2_red", "utm_pan_zero_border"}


def read(name: str) -> np.ndarray:
    """Gives (band, y, x) with NaN for missing, and without any alpha band."""
    with rasterio.open(path := real(name)) as raster:
        pixels = raster.read(
            [index for index, colour in enumerate(raster.colorinterp, 1) if colour.name != "alpha"], masked=True
        )
    pixels = pixels.astype(np.complex64 if pixels.dtype.kind == "c" else np.float32).filled(np.nan)
    return np.where(pixels == 0, np.nan, pixels) if path.stem in _ZERO_BORDER else pixels


def optical_scenes() -> dict[str, np.ndarray]:
    return {path.stem: read(f"optical/{path.name}") for path in sorted(real("optical").iterdir())}


def radar_intensities() -> dict[str, np.ndarray]:
    single = abs(read("radar/sentinel1_slc.tif")) ** 2
    dates = sorted(real("radar/opera_stack").iterdir())[::5]
    return {
        "sentinel1_slc": single,
        "sentinel1_slc, 8 looks": single[:, :600, :1400].reshape(1, 300, 2, 350, 4).mean(axis=(2, 4)),
        "slc_gcps": abs(read("radar/slc_gcps.tif")) ** 2,
        "sentinel1_db": 10 ** (read("radar/sentinel1_db.tif") / 10),
        "sentinel1_amplitude": read("radar/sentinel1_amplitude.tif") ** 2,
        "opera_rtc_nan": read("radar/opera_rtc_nan.tif"),
        "opera_stack": np.concatenate([read(f"radar/opera_stack/{path.name}") for path in dates]),
    }


def crops(scene: np.ndarray, side: int | None, most: int) -> Iterator[np.ndarray]:
    """Gives up to ``most`` disjoint crops that are mostly valid, spread over the scene. No side gives it whole."""
    if side is None:
        yield scene
        return
    height, width = scene.shape[-2:]
    found = [
        crop
        for top in range(0, height - side + 1, side)
        for left in range(0, width - side + 1, side)
        if np.isfinite(crop := scene[..., top : top + side, left : left + side]).mean() > 0.7
    ]
    yield from (found[index] for index in np.unique(np.linspace(0, len(found) - 1, min(most, len(found))).astype(int)))


def is_aside(name: str) -> bool:
    """Tell whether a scene of ``optical_scenes`` or ``radar_intensities`` is set aside."""
    return is_set_aside(f"optical/{name}") or is_set_aside(f"radar/{name}")
