"""The description of the noise map: its named bands, and the scene's georeferencing at one pixel for each cell."""

import math
from collections import Counter

from rasterio.transform import Affine

from stillscene.filters.bands.band import Band, named
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import NOISE_CELL
from stillscene.filters.core.messages import option
from stillscene.filters.recipes.noise_map import noise_planes
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.inputs.description import Description, Geometry


def describe_noise_map(scene: Description, recipe: Recipe, notes: list[str]) -> Description:
    """Return the description of a scene's noise map, and note any filtered band that it leaves out.

    Raises ``InputError`` if no filter assumes a noise level.
    """
    planes = [plane for group in recipe.groups for plane in noise_planes(group)]
    if not planes:
        problem = f"{recipe.name} uses no noise level here, so there is none to map"
        raise InputError(f"{problem}: leave {option('noise_map')} out", option="noise_map")
    mapped = {plane.band for plane in planes}
    if others := sorted(band for group in recipe.groups for band in group.leads if band not in mapped):
        notes.append(f"the noise map leaves out {named(others, recipe.bands)}, whose filter uses no noise level")
    names = _band_names(recipe)
    bands = (
        Band(name=f"{names[band]}_{figure}", tags={"band": str(band + 1), "figure": figure}) for band, figure in planes
    )
    return Description(
        height=math.ceil(scene.height / NOISE_CELL),
        width=math.ceil(scene.width / NOISE_CELL),
        dtype="float32",
        bands=tuple(bands),
        nodata=math.nan,
        geometry=_in_cells(scene.geometry),
    )


def _band_names(recipe: Recipe) -> list[str]:
    """Return each band's name, or ``band1`` and so on where it has none of its own."""
    counts = Counter(band.name for band in recipe.bands)
    return [
        band.name if band.name and counts[band.name] == 1 else f"band{number}"
        for number, band in enumerate(recipe.bands, 1)
    ]


def _in_cells(geometry: Geometry) -> Geometry:
    """Return a scene's transform, ground control points and RPCs for a grid of its cells."""
    changes: dict[str, object] = {
        "gcps": tuple((row / NOISE_CELL, column / NOISE_CELL, *place) for row, column, *place in geometry.gcps)
    }
    if geometry.transform:
        changes["transform"] = tuple(Affine(*geometry.transform) * Affine.scale(NOISE_CELL))[:6]
    if geometry.rpcs:
        changes["rpcs"] = rpcs = dict(geometry.rpcs)
        for axis in "LINE", "SAMP":
            offset, scale = (float(rpcs[f"{axis}_{term}"].split()[0]) for term in ("OFF", "SCALE"))
            rpcs[f"{axis}_OFF"] = repr((offset + 0.5) / NOISE_CELL - 0.5)  # RPCs count from a pixel's centre
            rpcs[f"{axis}_SCALE"] = repr(scale / NOISE_CELL)
    return geometry.model_copy(update=changes)
