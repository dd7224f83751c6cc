"""From a filter's float32, and the bands that are copied, to the values that are stored."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.bands.band import Planes
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.inputs.description import Description


class Values(NamedTuple):
    """A box of the result."""

    pixels: Pixels  # all its bands, with NaN for missing
    copies: np.ndarray  # the copied bands again, exact and in the result's type
    places: list[int]  # which bands those are

    def stored(self, result: Description) -> np.ndarray:
        stored = stored_values(self.pixels, result)
        stored[self.places] = self.copies
        return stored


def exact_copies(planes: Planes, pixels: Pixels, recipe: Recipe, result: Description) -> Values:
    """Joins the stored ``planes`` of the copied bands to the result's ``pixels``.

    Flags keep even their fill value. In other bands, what is missing becomes the result's nodata.
    """
    places = recipe.places_of(None)
    copies = np.empty((len(places), *pixels.shape[1:]), result.dtype)
    for copy, plane, band, place in zip(copies, map(np.ma.getdata, planes), recipe.copied, places, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            copy[:] = plane
            is_exact = np.array_equal(copy.astype(plane.dtype), plane, equal_nan=plane.dtype.kind == "f")
        if recipe.meanings[band].quantity not in ("flags", "alpha"):
            if result.nodata is not None or not result.is_integer:
                copy[np.isnan(pixels[place])] = np.nan if result.nodata is None else result.nodata
        elif not is_exact:
            raise InputError(
                f"band {band + 1} holds flags that {result.dtype} would round: leave the band out, or any --dtype"
            )
    return Values(pixels, copies, places)


def stored_values(pixels: Pixels, result: Description) -> np.ndarray:
    """Rounds and clips to the result's type. Missing pixels become nodata, and no other pixel does."""
    dtype, nodata = np.dtype(result.dtype), result.nodata
    missing = np.isnan(pixels)
    if result.is_integer:
        limits = np.iinfo(dtype)
        exact = pixels if dtype.itemsize <= 2 else pixels.astype(np.float64)
        top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        with np.errstate(invalid="ignore"):
            rounded = np.rint(exact)
            stored = rounded.clip(limits.min, top, out=rounded).astype(dtype)
        if nodata is None and missing.any():  # an alpha band says which are missing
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
