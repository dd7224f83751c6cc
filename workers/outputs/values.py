"""Conversion of a filter's float32 pixels, and of the bands that are copied, to the values that are stored."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.bands.band import Planes
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.messages import option
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.inputs.description import Description


class Values(NamedTuple):
    """The (band, y, x) values in one box of the result."""

    pixels: Pixels  # all its bands, with NaN for missing
    copies: np.ndarray  # the copied bands again, exact and in the result's type
    places: list[int]  # the indices of the copied bands in the result

    def stored(self, result: Description) -> np.ndarray:
        """Return all the bands in the result's data type, with the copied ones exact."""
        stored = stored_values(self.pixels, result)
        stored[self.places] = self.copies
        return stored


def exact_copies(planes: Planes, pixels: Pixels, recipe: Recipe, result: Description) -> Values:
    """Return the result's ``pixels`` together with the copied bands, from their ``planes`` as the input stores them.

    Flags keep even their fill value, and raise ``InputError`` if the result's type would round them. In other bands,
    what is missing becomes the result's nodata.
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
            cure = f"leave the band out with {option('bands')}, or leave {option('dtype')} out"
            raise InputError(f"band {band + 1} holds flags that {result.dtype} would round: {cure}")
    return Values(pixels, copies, places)


def stored_values(pixels: Pixels, result: Description) -> np.ndarray:
    """Return pixels rounded and clipped to the result's type. Missing pixels become nodata, and no other pixel does."""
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
        stored[clashing] = _next_to(nodata, dtype, above=pixels[clashing] >= nodata)
        stored[missing] = nodata
    return stored


def _next_to(nodata: float, dtype: np.dtype, above: np.ndarray) -> np.ndarray:
    """Return the value of ``dtype`` just above or just below nodata, for valid pixels that would round to nodata."""
    if dtype.kind == "f":
        return np.nextafter(dtype.type(nodata), np.where(above, np.inf, -np.inf).astype(dtype))
    limits = np.iinfo(dtype)
    return int(nodata) + np.where((above | (nodata == limits.min)) & (nodata != limits.max), 1, -1)
