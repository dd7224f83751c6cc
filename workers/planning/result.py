"""The description of a result: its data type, its nodata value and its bands."""

import math
from collections.abc import Sequence

import numpy as np

from stillscene.filters.bands.band import Band, named
from stillscene.filters.bands.sample import Sample
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.inputs.attributes import ACTED_ON
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.nodata import can_hold
from stillscene.workers.planning.band_names import named_for_result
from stillscene.workers.planning.conversion import Conversion


def describe_result(
    scene: Description, recipe: Recipe, dtype: str, conversions: Sequence[Conversion], sample: Sample, notes: list[str]
) -> Description:
    """Return what filtering a scene will give. ``dtype`` is the user's option, and any choice is added to ``notes``."""
    stored_type = _stored_type(recipe, "float32" if conversions else dtype, notes)
    keeps_units = not conversions and all(group.keeps_units for group in recipe.groups)
    nodata = _inherited_nodata(scene, stored_type, keeps_units)
    if nodata is None and stored_type.kind != "f" and _needs_nodata(scene, recipe):
        nodata = int(np.iinfo(stored_type).min)
        notes.append(f"the scene's mask becomes nodata = {nodata} in the result")
    if nodata is not None:
        nodata = _unless_taken(nodata, stored_type, recipe, sample, notes)
    stale_tags = {*ACTED_ON, "units"} if conversions else set()
    tags = {key: value for key, value in scene.tags.items() if key not in stale_tags}
    bands = tuple(named_for_result(_bands(recipe, conversions), recipe))
    return scene.model_copy(update={"dtype": stored_type.name, "nodata": nodata, "bands": bands, "tags": tags})


def _stored_type(recipe: Recipe, asked: str, notes: list[str]) -> np.dtype:
    """Return the one data type of all the result's bands. It is wide enough for the integers that are copied."""
    if asked == "same":
        return np.result_type(*(output.band.dtype for output in recipe.outputs))
    bands = recipe.bands
    if wide := [band for band in recipe.copied if bands[band].is_integer and np.dtype(bands[band].dtype).itemsize > 2]:
        notes.append(f"the result is float64, since float32 could round {named(wide, bands)}")
    return np.dtype(np.float64 if wide else np.float32)


def _inherited_nodata(scene: Description, dtype: np.dtype, keeps_units: bool) -> float | None:
    """Return the scene's nodata if it suits the result, and otherwise NaN for floats and None for integers.

    It never suits new quantities or units, in which it could be an ordinary value.
    """
    nodata = scene.nodata
    is_exact = nodata is None or (can_hold(dtype.name, nodata) and float(dtype.type(nodata)) == nodata)
    is_rounded_alike = dtype.kind == "f" and dtype.name == scene.dtype  # as it was in the scene
    if keeps_units and (is_exact or is_rounded_alike):
        return nodata
    return math.nan if dtype.kind == "f" else None


def _needs_nodata(scene: Description, recipe: Recipe) -> bool:
    """Tell whether the filtered bands can have missing pixels that no alpha band marks."""
    filtered = (recipe.bands[band] for group in recipe.groups for band in group.leads)
    has_holes = scene.has_mask or any(band.missing or band.zero_fill for band in filtered)
    return has_holes and not any(meaning.quantity == "alpha" for meaning in recipe.meanings)


def _unless_taken(nodata: float, dtype: np.dtype, recipe: Recipe, sample: Sample, notes: list[str]) -> float:
    """Return ``nodata``, or another value if it is an ordinary value of a band that is copied."""
    if (band := _copy_that_holds(nodata, recipe, sample)) is None:
        return nodata
    free = math.nan
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        candidates = *recipe.bands[band].missing, limits.min or limits.max, limits.max - 1
        free = next(value for value in candidates if value != nodata and can_hold(dtype.name, value))
    notes.append(f"nodata is {free:g} in the result, as {nodata:g} is a value of {named([band], recipe.bands)}")
    return free


def _copy_that_holds(nodata: float, recipe: Recipe, sample: Sample) -> int | None:
    """Return a copied band that has the value ``nodata`` at a sampled pixel where the filtered bands have data."""
    images = [band for group in recipe.groups for band in group.leads]
    for band in recipe.copied if images else ():
        if nodata not in recipe.bands[band].missing and recipe.meanings[band].quantity != "alpha":
            clashes = ((window[band] == nodata) & np.isfinite(window[images]).any(axis=0) for window in sample.windows)
            if any(clash.any() for clash in clashes):
                return band
    return None


def _bands(recipe: Recipe, conversions: Sequence[Conversion]) -> list[Band]:
    """Return the result's bands. One that was declared as alpha but holds something else loses that colour."""
    bands = [output.band for output in recipe.outputs]
    for place, output in enumerate(recipe.outputs):
        if output.band.colour == "alpha" and recipe.meanings[output.origin].quantity != "alpha":
            bands[place] = output.band.model_copy(update={"colour": "undefined"})
    for each in conversions:
        bands[each.place] = each.described(bands[each.place])
    return bands
