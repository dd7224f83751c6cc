"""What a product states about its thermal noise, which then need not be estimated as a floor."""

from stillscene.filters.bands.band import named
from stillscene.filters.core.filter import Filter
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.registry import make_filter
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.request import Request


def with_noise_restored(scene: Scene, chosen: Filter | None, request: Request) -> Scene:
    """Return the scene with the thermal noise added back to each band whose product subtracted it and has its table.

    That is only for a filter of speckle, or ``auto``, and a ``floor`` that the user gives is used instead.
    """
    bands = tuple(
        index
        for index, band in enumerate(scene.description.bands)
        if (tables := scene.tables_of(index)) and tables.is_subtracted and tables.has_noise and not band.is_complex
    )
    if not bands:
        return scene
    chosen = chosen or make_filter("sar-bayes", {"floor": request.parameters.get("floor")})
    is_wanted = chosen.noise_model == "speckle" and not any(chosen.recorded().get("floor") or ())
    return scene.model_copy(update={"restored": bands}) if is_wanted else scene


def floorless_bands(scene: Scene) -> frozenset[int]:
    """Return the bands that are known to hold all their thermal noise, as they are read."""
    bands = range(len(scene.description.bands))
    untouched = (band for band in bands if (tables := scene.tables_of(band)) and tables.is_subtracted is False)
    return frozenset({*untouched, *scene.restored})


def restored_where_despeckled(scene: Scene, recipe: Recipe, notes: list[str]) -> Scene:
    """Return the scene with the noise restored only to the bands whose speckle is removed, and note which they are."""
    despeckled = {band for group in recipe.groups if group.filter.noise_model == "speckle" for band in group.leads}
    if bands := tuple(band for band in scene.restored if band in despeckled):
        subject = named(bands, recipe.bands)
        notes.append(f"the product subtracted the thermal noise of {subject}: its table is added back while filtering")
    return scene.model_copy(update={"restored": bands})
