"""The Python interface: NumPy, Dask and xarray arrays in, the same kind out."""

import logging
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from stillscene.filters.bands.layers import Layers, chosen_filter, layer_surveys, resolve_layers
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box, Pixels, working_pixels
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.estimates import estimate
from stillscene.workers.inputs.axes import band_dim, ordered_dims

_PIECE = 2048  # a NumPy array is filtered in pieces, to bound the memory
_MOST_BANDS = 512


def denoise(image: Any, filter: str = "auto", **parameters: Any) -> Any:
    """Denoise a (y, x) or (band, y, x) array with the named filter, or with one chosen from the array.

    The result is float32 and of the same kind: NumPy, Dask or xarray, with its coordinates and attributes. A DataArray
    may have its dimensions in any order, and more of them, such as time, along which each image is filtered alone. A
    lazy array stays lazy. NaN is missing, and stays so. Noise parameters that are left out are estimated at once, from
    a bounded sample, and logged at the INFO level. Raises ``InputError`` for what cannot be used.
    """
    bands, survey = _surveyed(image)
    per_layer = (image.sizes[dim] if (dim := band_dim(image)) is not None else 1) if _is_xarray(image) else len(bands)
    surveys = layer_surveys(survey, 1 if str(filter).lower() == "nl-insar" else len(bands) // per_layer)
    resolved = resolve_layers(chosen_filter(filter, parameters, surveys), surveys)
    for note in survey.notes:
        logging.getLogger("stillscene").info(note)
    result = _lazily(resolved, bands) if _is_dask(bands) else _at_once(resolved, bands)
    if np.ndim(image) == 2 and len(result) == 1:
        result = result[0]
    if _is_xarray(image):
        return _relabelled(result, image, resolved)
    return np.ma.masked_invalid(result) if np.ma.isMaskedArray(image) else result


def estimate_noise(image: Any, model: str = "gaussian", *, domain: Any = None) -> Any:
    """Measure the noise of an array from a bounded sample of it.

    ``"gaussian"`` gives ``.sigma``; ``"poisson-gaussian"`` gives ``.a`` and ``.b``, for variance = a + b·signal;
    ``"speckle"`` gives ``.looks``, and takes the ``domain`` that speckle filters do. Each is a float for one band, and
    a tuple for several. All give ``.correlation``, between neighbouring pixels: down, then across.
    """
    return estimate(_surveyed(image)[1], model, domain)


def _is_dask(array: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


def _is_xarray(array: Any) -> bool:
    return "xarray" in sys.modules and isinstance(array, sys.modules["xarray"].DataArray)


def _surveyed(image: Any) -> tuple[Any, Survey]:
    """The image as a NumPy or Dask array of (band, y, x), and its survey."""
    if isinstance(image, str | os.PathLike) or hasattr(image, "data_vars"):
        raise InputError(f"expected an array, not a {type(image).__name__}: open the file, or pick one variable")
    units = nodata = None
    if _is_xarray(image) and image.ndim >= 2:
        units, nodata = image.attrs.get("units"), image.attrs.get("_FillValue", image.attrs.get("nodata"))
        image = image.transpose(*ordered_dims(image)).data
        image = image.reshape(-1, *image.shape[-2:]) if image.ndim > 3 else image
    if isinstance(image, list | tuple) and len({np.shape(band) for band in image}) > 1:
        raise InputError("the images differ in shape: co-register them to one grid first")
    image = image if _is_dask(image) else np.asanyarray(image)
    _check(image)
    bands, stored = image[None] if image.ndim == 2 else image, image.dtype
    if nodata is not None:
        bands = np.where(bands == nodata, np.float32(np.nan), bands)

    def read(boxes: Sequence[Box]) -> list[np.ndarray]:
        windows = [bands[box.within(Box.of(bands.shape))] for box in boxes]
        return list(map(working_pixels, sys.modules["dask"].compute(*windows) if _is_dask(bands) else windows))

    return bands, Survey(bands.shape, stored, read, units)


def _check(image: Any) -> None:
    if image.dtype.kind not in "iufc":
        raise InputError(f"cannot denoise values of type {image.dtype}: give integers, floats or complex numbers")
    if image.ndim not in (2, 3) or not image.size > 0:
        raise InputError(
            f"cannot denoise an array of shape {image.shape}: give (y, x) or (band, y, x), with known sizes"
        )
    if image.ndim == 3 and (image.shape[0] > _MOST_BANDS or image.shape[2] <= 4 < 32 <= image.shape[0]):
        raise InputError(
            f"an array of shape {image.shape} seems to have its bands last: use numpy.moveaxis(image, -1, 0)"
        )


def _at_once(resolved: Layers, bands: np.ndarray) -> Pixels:
    scene = Box.of(bands.shape)
    resolved = resolved.informed([working_pixels(bands[box.within(scene)]) for box in resolved.sample_boxes_for(scene)])
    result = np.empty((len(resolved.output_bands or bands), *scene.shape), np.float32)
    for piece in scene.tiles(_PIECE):
        box = piece.grown(resolved.halo).clipped(scene)
        result[piece.within(scene)] = resolved.run(Block(working_pixels(bands[box.within(scene)]), box, scene), piece)
    return result


def _lazily(resolved: Layers, bands: Any) -> Any:
    from dask import delayed
    from dask.array.overlap import ensure_minimum_chunksize

    from stillscene.workers.execution.overlap import Grid, map_with_halo

    def wide_enough(sizes: tuple[int, ...]) -> tuple[int, ...]:
        return ensure_minimum_chunksize(min(max(resolved.halo, 1), sum(sizes)), sizes)

    pixels = bands.rechunk((-1, *map(wide_enough, bands.chunks[1:])))
    pixels = pixels.map_blocks(working_pixels, meta=working_pixels(np.empty((0, 0, 0), bands.dtype)))
    scene, count = Box.of(bands.shape), len(resolved.output_bands or bands)
    windows = [pixels[box.within(scene)] for box in resolved.sample_boxes_for(scene)]
    layers = delayed(resolved.informed)(windows) if windows else resolved
    result = map_with_halo(
        _run, pixels, Grid.of(pixels), resolved.halo, scene, count, token=resolved.name, layers=layers
    )
    return result.rechunk((-1 if resolved.output_bands else bands.chunks[0], *bands.chunks[1:]))


def _run(block: Block, wanted: Box, layers: Layers) -> Pixels:
    return layers.run(block, wanted)


def _relabelled(result: Any, image: Any, resolved: Layers) -> Any:
    ordered, dims = image.transpose(*ordered_dims(image)), image.dims
    if resolved.output_bands:
        ordered = ordered.isel(dict.fromkeys(ordered.dims[:-2], 0), drop=True).expand_dims(
            band=list(resolved.output_bands)
        )
        dims = ordered.dims
    labelled = ordered.copy(deep=False, data=result.reshape(ordered.shape)).transpose(*dims)
    # The rest of the encoding describes the stored input, and would round the result when it is saved.
    labelled.encoding = {key: value for key, value in image.encoding.items() if key == "grid_mapping"}
    labelled.attrs = image.attrs | {key: np.nan for key in ("_FillValue", "nodata") if key in image.attrs}
    return labelled
