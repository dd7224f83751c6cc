"""From a filter's float32 to the values that are stored."""

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.workers.inputs.description import Description


def stored_values(pixels: Pixels, result: Description) -> np.ndarray:
    """Rounded and clipped to the result's type. Missing pixels become nodata, and no other pixel does."""
    dtype, nodata = np.dtype(result.dtype), result.nodata
    missing = np.isnan(pixels)
    if result.is_integer:
        limits = np.iinfo(dtype)
        exact = pixels if dtype.itemsize <= 2 else pixels.astype(np.float64)
        top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        with np.errstate(invalid="ignore"):
            stored = np.rint(exact).clip(limits.min, top).astype(dtype)
        if nodata is None:  # an alpha band says which are missing
            stored[missing] = 0
    else:
        stored = pixels.astype(dtype)
    if nodata is not None and not np.isnan(nodata):
        clashing = (stored == nodata) & ~missing
        stored[clashing] = _beside(nodata, dtype, above=pixels[clashing] >= nodata)
        stored[missing] = nodata
    return stored


def _beside(nodata: float, dtype: np.dtype, above: np.ndarray) -> np.ndarray:
    if dtype.kind == "f":
        return np.nextafter(dtype.type(nodata), np.where(above, np.inf, -np.inf).astype(dtype))
    limits = np.iinfo(dtype)
    return int(nodata) + np.where((above | (nodata == limits.min)) & (nodata != limits.max), 1, -1)
