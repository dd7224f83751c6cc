"""Running a recipe on arrays: at once, or as a Dask graph."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from stillscene.filters.bands.band import Band, working_bands
from stillscene.filters.bands.sample import Sample
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.workers.arrays.stack import Stack, is_dask, planes_of

_PIECE = 2048
"""The side, in pixels, of the pieces in which a NumPy array is filtered, to bound the memory."""


class ArrayRequest(NamedTuple):
    """The filter, parameters and meanings that a caller asked for, in the order that ``make_recipe`` takes them."""

    filter: str
    parameters: Mapping[str, Any]
    meaning: str | None


def filter_stack(stack: Stack, request: ArrayRequest, notes: list[str]) -> tuple[Recipe, Any]:
    """Return the recipe, and its (band, y, x) result in float32, which is lazy if the stack is.

    If a lazy stack need not be read yet, the recipe is an outline: the graph makes the final one when it is computed.
    """
    sample = stack.sample()
    if stack.is_lazy and (outline := _without_reading(sample, request)):
        from dask import delayed

        final = None
        if len(stack.bands) > 1 or any(group.filter.wants_sample for group in outline.groups):
            from_windows = partial(_from_windows, stack.bands, stack.scene, stack.labels, request)
            final = delayed(from_windows)(stack.parts(sample.glance))
        return outline, _lazily(stack, outline, final)
    recipe = make_recipe(sample, *request, notes)
    return recipe, _lazily(stack, recipe) if stack.is_lazy else _at_once(stack, recipe)


def _without_reading(sample: Sample, request: ArrayRequest) -> Recipe | None:
    """Return a recipe with the final halo and bands if one can be made without reading pixels, and otherwise None."""
    outline = None
    sample.may_look = False
    with suppress(InputError):  # the pixels may yet explain it, as flags explain a list of values that is one short
        outline = make_recipe(sample, *request, [])
    sample.may_look = True
    if outline is None or sample.was_read:
        return None
    may_change_shape = len(sample.bands) > 1 and not outline.keeps_bands and not outline.groups[0].is_complex
    return None if may_change_shape else outline


def _from_windows(bands: Sequence[Band], scene: Box, labels: str, request: ArrayRequest, parts: list[Any]) -> Recipe:
    """Return the recipe for a stack whose ``Sample.glance`` has been computed as ``parts``."""
    return make_recipe(Sample(bands, scene, lambda _glance: map(planes_of, parts), labels), *request, [])


def _at_once(stack: Stack, recipe: Recipe) -> Pixels:
    """Return the result of a NumPy stack, filtered piece by piece."""

    def filtered(piece: Box) -> Pixels:
        box = piece.grown(recipe.halo).clipped(scene)
        return recipe.run(Block(working_bands(stack.read([box])[0], recipe.bands), box, scene), piece)

    scene = stack.scene
    pieces = scene.tiles(_PIECE)
    if len(pieces) == 1:
        return np.require(filtered(scene), np.float32, ["C", "W"])
    result = np.empty((len(recipe.outputs), *scene.shape), np.float32)
    for piece in pieces:
        result[piece.within(scene)] = filtered(piece)
    return result


def _lazily(stack: Stack, outline: Recipe, final: Any = None) -> Any:
    """Return the result as a Dask array, in the chunks of the input.

    ``final`` is a delayed recipe with the halo and the bands of ``outline``, which is run in its place.
    """
    import dask.array as da
    from dask import delayed
    from dask.array.overlap import ensure_minimum_chunksize

    from stillscene.workers.execution.overlap import Grid, map_with_halo

    chunks = next(array.chunks for array in stack.arrays if is_dask(array))
    wide_enough = [ensure_minimum_chunksize(min(max(outline.halo, 1), sum(sizes)), sizes) for sizes in chunks[1:]]
    dtype = np.complex64 if any(band.is_complex for band in outline.bands) else np.float32
    parts = []
    for array, start in zip(stack.arrays, accumulate(map(len, stack.arrays), initial=0), strict=False):
        working = partial(_working, outline.bands[start : start + len(array)], dtype)
        stored = da.asanyarray(array).rechunk((-1, *wide_enough))
        parts.append(stored.map_blocks(working, meta=np.empty((0, 0, 0), dtype)))
    pixels = da.concatenate(parts).rechunk({0: -1})
    # Dask would otherwise take the dataclass apart in search of lazy values.
    recipe = delayed(outline, traverse=False) if final is None else final
    grid, count = Grid.of(pixels), len(outline.outputs)
    result = map_with_halo(_run, pixels, grid, outline.halo, stack.scene, count, token=outline.name, recipe=recipe)
    return result.rechunk((chunks[0] if sum(chunks[0]) == count else -1, *chunks[1:]))


def _working(bands: Sequence[Band], dtype: type, stored: np.ndarray) -> np.ndarray:
    return working_bands(list(stored), bands).astype(dtype, copy=False)


def _run(block: Block, wanted: Box, recipe: Recipe) -> Pixels:
    return recipe.run(block, wanted)
