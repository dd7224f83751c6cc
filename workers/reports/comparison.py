"""The pairs of a scene's band and a result's band that reports and pictures set side by side."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.bands.recipe import Recipe
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import Domain
from stillscene.filters.radar.radiometry import in_domain, intensity_of


class Comparison(NamedTuple):
    band: int  # of the scene
    place: int  # of the result
    group: int | None = None  # None where the two are only shown, and nothing was removed between them
    image: int = 0  # of the group
    domain: Domain | None = None  # None where what is removed is a difference rather than a ratio

    def for_display(self, values: np.ndarray) -> np.ndarray:
        """Shows radar in decibels."""
        if self.domain is None:
            return values
        return np.where(np.isnan(values), np.nan, in_domain(intensity_of(values, self.domain), "db"))


def comparisons(recipe: Recipe) -> list[Comparison]:
    """Gives each band of the result that is the denoised version of one of the scene."""
    return [
        Comparison(group.leads[output.estimates], place, output.group, output.estimates, group.domain)
        for place, output in enumerate(recipe.outputs)
        if output.group is not None and output.estimates is not None
        for group in [recipe.groups[output.group]]
    ]


def shown(recipe: Recipe) -> list[Comparison]:
    """Gives what the pictures show: where nothing was denoised, the first band that was made, or else copied."""
    place = min(range(len(recipe.outputs)), key=lambda place: recipe.outputs[place].group is None)
    return comparisons(recipe) or [Comparison(recipe.outputs[place].origin, place)]


def before(recipe: Recipe, pairs: list[Comparison], block: Block, wanted: Box) -> list[Pixels]:
    """Gives each pair's noisy values in ``wanted``, in the units that its filter works in."""
    references = {
        number: group.filter.noisy_reference(group.inputs(block).part(wanted))
        for number, group in enumerate(recipe.groups)
        if any(pair.group == number for pair in pairs)
    }
    planes = (
        block.part(wanted)[pair.band] if pair.group is None else references[pair.group][pair.image] for pair in pairs
    )
    return [abs(plane) if np.iscomplexobj(plane) else plane for plane in planes]


def after(recipe: Recipe, pairs: list[Comparison], result: Pixels) -> list[Pixels]:
    """Gives each pair's denoised values, in the same units."""
    planes = []
    for pair in pairs:
        group = None if pair.group is None else recipe.groups[pair.group]
        scaling = group.scaling(pair.band) if group and group.keeps_units else None
        planes.append(result[pair.place] * scaling[0] + scaling[1] if scaling else result[pair.place])
    return planes


def for_display(pairs: list[Comparison], planes: np.ndarray | list[Pixels]) -> np.ndarray:
    return np.stack([pair.for_display(plane) for pair, plane in zip(pairs, planes, strict=False)])
