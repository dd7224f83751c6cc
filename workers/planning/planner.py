"""From a request to a plan: open the scene, find its recipe, and describe the result."""

import math
from collections.abc import Sequence

import numpy as np

from stillscene.filters.bands.band import Band, named
from stillscene.filters.bands.sample import Sample
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.joint import OverDates
from stillscene.filters.core.messages import notes_and_warnings
from stillscene.filters.recipes.recipe import Recipe, ResultBand
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.filters.registry import is_auto, make_filter
from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.cluster.versions import software
from stillscene.workers.inputs.attributes import ACTED_ON
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.nodata import can_hold
from stillscene.workers.inputs.opener import Guard, Opener
from stillscene.workers.opening.scenes import open_scene
from stillscene.workers.planning.band_grid import along_time, told_apart, with_own_names
from stillscene.workers.planning.conversion import Conversion, conversions
from stillscene.workers.planning.plan import Plan, PlannedGroup
from stillscene.workers.planning.sizing import Sizing
from stillscene.workers.request import Request


def make_plan(request: Request, capacity: Capacity = Capacity(), guard: Guard | None = None) -> Plan:  # noqa: B008
    # A mistake in the parameters is found before the scene is touched.
    chosen = None if is_auto(request.filter) else make_filter(request.filter, request.parameters)
    if request.format == "cog" and request.zarr_version != 2:
        raise InputError("the Zarr version is for a Zarr result: leave it out, or write .zarr")
    notes: list[str] = []
    scene = open_scene(request.locations, Opener(request, notes, guard, aligns=isinstance(chosen, OverDates)))
    sample = scene.sample()
    sample.wants_domains = request.output_domain is not None
    recipe = make_recipe(sample, request.filter, request.parameters, request.meaning, notes)
    scene = scene.described(bands=recipe.bands)
    domain = request.output_domain or ("intensity" if request.calibrate else None)
    converted = conversions(scene, recipe, domain, request.subtract_noise)
    result = _result(scene.description, recipe, "float32" if converted else request.dtype, converted, sample, notes)
    plain_notes, warnings = notes_and_warnings(notes)
    return Plan(
        software=software(),
        scene=scene,
        input_version=scene.version(),
        meanings=recipe.meanings,
        groups=tuple(
            PlannedGroup(
                images=group.images,
                filter=group.filter.name,
                parameters=group.filter.recorded(),
                confidence=group.confidence,
            )
            for group in recipe.groups
        ),
        conversions=converted,
        result=result,
        format=request.format,
        zarr_version=request.zarr_version,
        overviews=request.overviews or request.format == "cog",
        chunk=Sizing(scene, recipe).chunk(request.chunk, capacity),
        notes=plain_notes,
        warnings=warnings,
    )


def _result(
    scene: Description,
    recipe: Recipe,
    asked_type: str,
    converted: Sequence[Conversion],
    sample: Sample,
    notes: list[str],
) -> Description:
    dtype = _result_dtype(recipe, asked_type, notes)
    bands = [_result_band(output, recipe) for output in recipe.outputs]
    for each in converted:
        bands[each.place] = each.described(bands[each.place])
    if converted:
        scene = scene.model_copy(
            update={"tags": {key: each for key, each in scene.tags.items() if key not in {*ACTED_ON, "units"}}}
        )
    nodata = scene.nodata
    if converted or not all(group.keeps_units for group in recipe.groups):  # new quantities, in which zero is a value
        nodata = math.nan if dtype.kind == "f" else None
    elif nodata is not None and (not can_hold(dtype.name, nodata) or float(dtype.type(nodata)) != nodata):
        is_stored_so = dtype.name == scene.dtype and dtype.kind == "f"  # and rounded alike wherever it is compared
        nodata = nodata if is_stored_so else math.nan if dtype.kind == "f" else None
    has_alpha = any(meaning.quantity == "alpha" for meaning in recipe.meanings)
    has_holes = scene.has_mask or any(
        recipe.bands[band].missing or recipe.bands[band].zero_fill for group in recipe.groups for band in group.leads
    )
    if dtype.kind != "f" and nodata is None and has_holes and not has_alpha:
        nodata = int(np.iinfo(dtype).min)
        notes.append(f"the scene's mask becomes nodata = {nodata} in the result")
    if nodata is not None and (band := _copy_that_holds(nodata, recipe, sample)) is not None:
        limits = None if dtype.kind == "f" else np.iinfo(dtype)
        free = (
            (math.nan,) if limits is None else (*recipe.bands[band].missing, limits.min or limits.max, limits.max - 1)
        )
        taken, nodata = nodata, next(value for value in free if value != nodata and can_hold(dtype.name, value))
        notes.append(f"nodata is {nodata:g} in the result, as {taken:g} is a value of {named([band], recipe.bands)}")
    is_of_several = len({band.source for band in bands}) > 1 or (not recipe.keeps_bands and bands[-1].layer is not None)
    is_stack = any(isinstance(group.filter, OverDates) for group in recipe.groups)
    if is_stack:
        renamed = along_time(bands, recipe)
    else:
        renamed = told_apart(with_own_names(bands), recipe) if is_of_several else tuple(bands)
    return scene.model_copy(update={"dtype": dtype.name, "nodata": nodata, "bands": renamed})


def _copy_that_holds(nodata: float, recipe: Recipe, sample: Sample) -> int | None:
    """Finds a copied band in which the images' nodata is an ordinary value, at a place where they have data."""
    images = [band for group in recipe.groups for band in group.leads]
    for band in recipe.copied if images else ():
        if nodata not in recipe.bands[band].missing and recipe.meanings[band].quantity != "alpha":
            clashes = ((window[band] == nodata) & np.isfinite(window[images]).any(axis=0) for window in sample.windows)
            if any(clash.any() for clash in clashes):
                return band
    return None


def _result_band(output: ResultBand, recipe: Recipe) -> Band:
    is_false_alpha = output.band.colour == "alpha" and recipe.meanings[output.origin].quantity != "alpha"
    return output.band.model_copy(update={"colour": "undefined"}) if is_false_alpha else output.band


def _result_dtype(recipe: Recipe, asked: str, notes: list[str]) -> np.dtype:
    """A file holds one type, which must be wide enough for the integers that are copied."""
    if asked == "same":
        return np.result_type(*(output.band.dtype for output in recipe.outputs))
    wide = [
        band
        for band in recipe.copied
        if recipe.bands[band].is_integer and np.dtype(recipe.bands[band].dtype).itemsize > 2
    ]
    if wide:
        notes.append(f"the result is float64, since float32 could round {named(wide, recipe.bands)}")
    return np.dtype(np.float64 if wide else np.float32)
