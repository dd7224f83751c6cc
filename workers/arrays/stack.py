"""A user's arrays as the bands of one scene."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stillscene.filters.bands.band import Band, Planes
from stillscene.filters.bands.band_axis import find_band_axis
from stillscene.filters.bands.sample import Sample
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.inputs.axes import chosen_axis
from stillscene.workers.inputs.limits import MOST_BANDS


def is_dask(array: Any) -> bool:
    """Tell whether ``array`` is a Dask array, without importing Dask."""
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


def is_xarray(array: Any) -> bool:
    """Tell whether ``array`` is a DataArray or a Dataset, without importing xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(array, xarray.DataArray | xarray.Dataset)


def check_array(array: Any, most_dimensions: int = 3) -> None:
    """Raise ``InputError`` unless an array holds numbers, in two to ``most_dimensions`` dimensions of known size."""
    if array.dtype.kind not in "iufc":
        raise InputError(f"cannot denoise values of type {array.dtype}: give integers, floats or complex numbers")
    if not 2 <= array.ndim <= most_dimensions or not array.size > 0:
        cure = "give (y, x) or (band, y, x), with known sizes, or a DataArray"
        raise InputError(f"cannot denoise the shape {array.shape}: {cure}")


@dataclass(frozen=True)
class Stack:
    """A caller's arrays on one grid, as the bands of a scene."""

    arrays: Sequence[Any]
    """NumPy or Dask arrays, each (band, y, x) in its own type. Their bands follow one another."""
    bands: tuple[Band, ...]
    labels: str = ""
    """The text of the arrays' attributes."""

    @classmethod
    def of_array(cls, image: Any, band_axis: Any) -> tuple["Stack", int | None]:
        """Return the stack of an unlabelled array or a list of them, and the axis that held the bands, if any."""
        if isinstance(image, str | os.PathLike):
            raise InputError(f"expected an array, not a {type(image).__name__}: open the file first")
        is_list = isinstance(image, list | tuple)
        if is_list and len({np.shape(band) for band in image}) > 1:
            raise InputError("the images differ in shape: co-register them to one grid first")
        array = image if is_dask(image) else np.asanyarray(image)
        check_array(array)
        if array.ndim == 2:
            axis = None
        elif band_axis is not None:
            axis = chosen_axis(band_axis, range(3))
        elif is_list and not isinstance(image[0], list | tuple):  # a list of arrays is a list of bands
            axis = 0
        else:
            axis = find_band_axis(array.shape, lambda part: array[part].compute() if is_dask(array) else array[part])
        array = array[None] if axis is None else np.moveaxis(array, axis, 0)
        if len(array) > MOST_BANDS:
            raise InputError(f"{len(array)} bands are over the limit of {MOST_BANDS}: check band_axis, or give fewer")
        return cls([array], (Band(dtype=array.dtype.name),) * len(array)), axis

    @property
    def scene(self) -> Box:
        return Box.of(self.arrays[0].shape)

    @property
    def is_lazy(self) -> bool:
        return any(map(is_dask, self.arrays))

    def parts(self, boxes: Sequence[Box]) -> list[list[Any]]:
        """Return for each box each array's (band, y, x) part, which is lazy if the array is."""
        return [[array[box.within(self.scene)] for array in self.arrays] for box in boxes]

    def read(self, boxes: Sequence[Box]) -> list[Planes]:
        """Return for each box each band's stored values, computing them if they are lazy."""
        parts = sys.modules["dask"].compute(self.parts(boxes))[0] if self.is_lazy else self.parts(boxes)
        return [planes_of(each) for each in parts]

    def sample(self) -> Sample:
        return Sample(self.bands, self.scene, self.read, self.labels)

    def with_exact_copies(self, recipe: Recipe, result: Any, places: Sequence[int]) -> Any:
        """Return the bands of the float32 ``result`` at ``places``, with each copy taken anew from its array.

        The type is widened until it holds the copies exactly.
        """
        outputs = [recipe.outputs[place] for place in places]
        if all(output.group is not None for output in outputs):
            return result if len(places) == len(result) else result[list(places)]
        planes = [(array, index) for array in self.arrays for index in range(len(array))]
        copies = [output.band.dtype for output in outputs if output.group is None]
        stacked = []
        for place, output in zip(places, outputs, strict=True):
            array, index = planes[output.origin]
            is_codes = recipe.meanings[output.origin].quantity in ("flags", "alpha")
            plane = result[place] if output.group is not None else _copy(array, index, result[place], is_codes)
            stacked.append(plane.astype(np.result_type(np.float32, *copies)))
        return np.stack(stacked)


def _copy(array: Any, index: int, rounded: Any, is_codes: bool) -> Any:
    """Return a band as it is stored, with NaN where its float32 copy ``rounded`` has it. Flags keep their own fill."""
    plane = array[index] if is_dask(array) else np.ma.getdata(array[index])
    return plane if is_codes and not np.ma.isMaskedArray(array) else np.where(np.isnan(rounded), np.nan, plane)


def planes_of(parts: Sequence[np.ndarray]) -> Planes:
    """Return the (y, x) planes of several (band, y, x) arrays as one list."""
    return [plane for part in parts for plane in part]
