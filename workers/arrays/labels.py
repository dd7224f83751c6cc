"""From xarray objects to stacks of bands, and from results back to xarray."""

from collections.abc import Callable, Hashable, Sequence
from pathlib import PurePosixPath
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.arrays.stack import Stack, check_array
from stillscene.workers.inputs import array_bands, variables
from stillscene.workers.inputs.axes import Axes, find_axes
from stillscene.workers.planning.band_grid import band_grid, band_labels

Filtering: TypeAlias = Callable[[Stack], tuple[Recipe, Any]]

_SCALING = {"scale_factor", "add_offset", "scales", "offsets"}
_BY_BAND = {"long_name", "band_units", "colours"}


class _Variable(NamedTuple):
    """A DataArray, with the roles of its dimensions."""

    array: xr.DataArray
    axes: Axes

    @classmethod
    def of(cls, array: xr.DataArray, band_axis: Any) -> "_Variable":
        """Check that an array can be denoised, and find its axes."""
        check_array(array, most_dimensions=array.ndim)
        return cls(array, find_axes(array, band_axis))


def denoise_labelled(image: xr.DataArray | xr.Dataset, band_axis: Any, filtered: Filtering) -> Any:
    """Return the image with its pixels replaced by what ``filtered`` makes of them, one grid at a time."""
    if isinstance(image, xr.DataArray):
        variable = _Variable.of(image, band_axis)
        stack = _stack([variable], {}, {})
        recipe, result = filtered(stack)
        return _labelled(variable, stack, recipe, result, range(len(recipe.outputs)))
    replaced: dict[Hashable, dict[Hashable, xr.DataArray]] = {}
    for grid in _grids(image, band_axis):
        stack = _stack(grid, image.attrs, image.encoding)
        replaced |= _variables(grid, stack, *filtered(stack))
    arrays = {new: each for name in image.data_vars for new, each in replaced.get(name, {name: image[name]}).items()}
    return xr.Dataset(arrays, image.coords, image.attrs)


def stack_of(image: xr.DataArray | xr.Dataset, band_axis: Any) -> Stack:
    """Return the stack of a DataArray or a Dataset. Raises ``InputError`` if it has several grids."""
    if isinstance(image, xr.DataArray):
        return _stack([_Variable.of(image, band_axis)], {}, {})
    grid, *others = _grids(image, band_axis)
    if others:
        raise InputError("the Dataset's variables lie on several grids: choose those of one")
    return _stack(grid, image.attrs, image.encoding)


def _grids(dataset: xr.Dataset, band_axis: Any) -> list[list[_Variable]]:
    """Return a Dataset's images, grouped by the rows and columns that they share. Raises ``InputError`` for none."""
    images = ((name, array) for name, array in dataset.data_vars.items() if variables.is_image(name, array))
    arrays = {str(name): array for name, array in images if array.dtype != bool}
    grids: dict[tuple[Hashable, Hashable], list[_Variable]] = {}
    for names in variables.scenes_among(variables.without_tables(arrays)).values():
        for variable in (_Variable.of(arrays[name], band_axis) for name in names):
            grids.setdefault((variable.axes.rows, variable.axes.columns), []).append(variable)
    if not grids:
        raise InputError("the Dataset holds no array of numbers with rows and columns: give a scene")
    return list(grids.values())


def _stack(grid: Sequence[_Variable], attrs: dict[Any, Any], encoding: dict[Any, Any]) -> Stack:
    """Return the stack of the variables on one grid. ``attrs`` and ``encoding`` are their Dataset's."""
    arrays, bands = [], []
    for source, (array, axes) in enumerate(grid):
        data = array.transpose(*axes.order).data.astype(array_bands.true_dtype(array), copy=False)
        arrays.append(data.reshape(-1, *data.shape[-2:]))
        path = array.encoding.get("source", encoding.get("source"))
        place = {"source": source, "file": PurePosixPath(path).name if isinstance(path, str) else None}
        named = array_bands.with_dataset_attrs(array, attrs)
        bands += [band.model_copy(update=place) for band in array_bands.bands_of(named, axes, array.name)]
    words = (str(value) for each in (attrs, *(array.attrs for array, _ in grid)) for value in each.values())
    return Stack(arrays, tuple(bands), " ".join(words))


def _variables(
    grid: Sequence[_Variable], stack: Stack, recipe: Recipe, result: Any
) -> dict[Hashable, dict[Hashable, xr.DataArray]]:
    """Return for each variable the arrays that replace it, by name.

    They are the variable itself if it is copied, its denoised version, a filter's new bands, or nothing for a Q.
    """
    places: list[dict[tuple[Hashable, bool], list[int]]] = [{} for _ in grid]
    for place, output in enumerate(recipe.outputs):
        is_new = output.group is not None and bool(recipe.groups[output.group].new_bands)
        source = stack.bands[output.origin].source
        is_joined = output.band.variable != stack.bands[output.origin].variable
        kept_name = (output.band.variable or "intensity") if is_joined else grid[source].array.name
        name = output.band.name if is_new else kept_name
        places[source].setdefault((name, is_new), []).append(place)
    replaced: dict[Hashable, dict[Hashable, xr.DataArray]] = {}
    for variable, made in zip(grid, places, strict=True):
        replaced[variable.array.name] = arrays = {}
        for (name, is_new), each in made.items():
            if all(recipe.outputs[place].group is None for place in each):
                arrays[name] = variable.array
            else:
                array = _labelled(variable, stack, recipe, result, each)
                arrays[name] = array.squeeze("band", drop=True) if is_new else array
    return replaced


def _labelled(variable: _Variable, stack: Stack, recipe: Recipe, result: Any, places: Sequence[int]) -> xr.DataArray:
    """Return the result's bands at ``places`` with the variable's labels, and a new band axis if they need one."""
    array, axes = variable
    outputs = [recipe.outputs[place] for place in places]
    data = stack.with_exact_copies(recipe, result, places)
    ordered = array.transpose(*axes.order)
    groups = [recipe.groups[output.group] for output in outputs if output.group is not None]
    is_like_input = len(places) == np.prod(ordered.shape[:-2]) and not any(group.new_bands for group in groups)
    if is_like_input:
        labelled = ordered.copy(deep=False, data=data.reshape(ordered.shape)).transpose(*array.dims)
    else:
        labelled = _with_new_band_axis(ordered, axes, [output.band for output in outputs], data)
    # The rest of the encoding describes the stored input, and would round the result when it is saved.
    labelled.encoding = {key: value for key, value in array.encoding.items() if key == "grid_mapping"}
    stale = {"_Unsigned"} if is_like_input else {"_Unsigned", *_BY_BAND}
    stale |= set() if all(group.keeps_units for group in groups) else _SCALING
    kept = {key: value for key, value in array.attrs.items() if key not in stale}
    labelled.attrs = kept | {key: np.nan for key in kept if key in array_bands.NODATA}
    return labelled


def _with_new_band_axis(ordered: xr.DataArray, axes: Axes, bands: Sequence[Band], data: Any) -> xr.DataArray:
    """Return (band, y, x) ``data`` with the labels of ``ordered``, whose band axis is replaced by one for ``bands``.

    The other axes, such as time, are kept if the bands fill a grid along them.
    """
    rows = band_grid(bands)
    dropped = [dim for dim in axes.order[:-2] if dim == axes.band or rows is None]
    ordered = ordered.isel(dict.fromkeys(dropped, 0), drop=True)
    if rows is not None:
        bands, data = [bands[index] for index in rows[0]], data[np.ravel(rows)]
    ordered = ordered.expand_dims(band=band_labels(bands), axis=ordered.ndim - 2)
    return ordered.copy(deep=False, data=data.reshape(ordered.shape))
