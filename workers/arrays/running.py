"""A recipe on arrays: at once, or as a Dask graph."""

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

_PIECE = 2048  # a NumPy array is filtered in pieces, to bound the memory


class ArrayRequest(NamedTuple):
    filter: str
    parameters: Mapping[str, Any]
    meaning: str | None


def filter_stack(stack: Stack, request: ArrayRequest, notes: list[str]) -> tuple[Recipe, Any]:
    """Gives the recipe, and all the bands of its result in float32."""
    sample = stack.sample()
    if stack.is_lazy and (outline := _without_reading(sample, request)):
        from dask import delayed

        final: Any = outline
        if len(stack.bands) > 1 or any(group.filter.wants_sample for group in outline.groups):
            from_windows = partial(_from_windows, stack.bands, stack.scene, stack.labels, request)
            final = delayed(from_windows)(stack.parts(sample.glance))
        return outline, _lazily(stack, outline, final)
    recipe = make_recipe(sample, *request, notes)
    return recipe, _lazily(stack, recipe, recipe) if stack.is_lazy else _at_once(stack, recipe)


def _without_reading(sample: Sample, request: ArrayRequest) -> Recipe | None:
    """Gives a recipe of the right halo and shape, if a filter was told so much that the pixels can wait."""
    sample.may_look, outline = False, None
    with suppress(InputError):  # the pixels may yet explain it, as flags explain a list of values that is one short
        outline = make_recipe(sample, *request, [])
    sample.may_look = True
    may_change_shape = (
        outline and len(sample.bands) > 1 and not outline.keeps_bands and not outline.groups[0].is_complex
    )
    return None if sample.was_read or may_change_shape else outline


def _from_windows(bands: Sequence[Band], scene: Box, labels: str, request: ArrayRequest, parts: list[Any]) -> Recipe:
    return make_recipe(Sample(bands, scene, lambda _glance: map(planes_of, parts), labels), *request, [])


def _at_once(stack: Stack, recipe: Recipe) -> Pixels:
    def filtered(piece: Box) -> Pixels:
        box = piece.grown(recipe.halo).clipped(scene)
        return recipe.run(Block(working_bands(stack.read([box])[0], recipe.bands), box, scene), piece)

    if len(pieces := (scene := stack.scene).tiles(_PIECE)) == 1:
        return np.require(filtered(scene), np.float32, ["C", "W"])
    result = np.empty((len(recipe.outputs), *scene.shape), np.float32)
    for piece in pieces:
        result[piece.within(scene)] = filtered(piece)
    return result


def _lazily(stack: Stack, outline: Recipe, recipe: Any) -> Any:
    """``recipe`` may be a delayed value, with the halo and the bands of ``outline``."""
    import dask.array as da
    from dask.array.overlap import ensure_minimum_chunksize

    from stillscene.workers.execution.overlap import Grid, map_with_halo

    chunks = next(array.chunks for array in stack.arrays if is_dask(array))
    wide_enough = [ensure_minimum_chunksize(min(max(outline.halo, 1), sum(sizes)), sizes) for sizes in chunks[1:]]
    dtype = np.complex64 if any(band.is_complex for band in outline.bands) else np.float32
    starts = accumulate(map(len, stack.arrays), initial=0)
    parts = [
        da.asanyarray(array)
        .rechunk((-1, *wide_enough))
        .map_blocks(
            partial(_working, outline.bands[start : start + len(array)], dtype), meta=np.empty((0, 0, 0), dtype)
        )
        for array, start in zip(stack.arrays, starts, strict=False)
    ]
    pixels, count = da.concatenate(parts).rechunk({0: -1}), len(outline.outputs)
    result = map_with_halo(
        _run,
        pixels,
        Grid.of(pixels),
        outline.halo,
        stack.scene,
        count,
        token=outline.name,
        recipe=_delayed_whole(recipe),
    )
    return result.rechunk((chunks[0] if sum(chunks[0]) == count else -1, *chunks[1:]))


def _delayed_whole(recipe: Any) -> Any:
    """Keeps Dask from taking a dataclass apart in search of lazy values."""
    from dask import delayed

    return delayed(recipe, traverse=False) if isinstance(recipe, Recipe) else recipe


def _working(bands: Sequence[Band], dtype: type, stored: np.ndarray) -> np.ndarray:
    return working_bands(list(stored), bands).astype(dtype, copy=False)


def _run(block: Block, wanted: Box, recipe: Recipe) -> Pixels:
    return recipe.run(block, wanted)
