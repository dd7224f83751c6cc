"""The pairs of a scene's band and a result's band that reports and pictures set side by side."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.matrix_form import diagonal_of
from stillscene.filters.core.meaning import Domain
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.speckle.interferogram import interferogram_of
from stillscene.filters.speckle.radiometry import in_domain, intensity_of


class Comparison(NamedTuple):
    band: int  # of the scene
    place: int  # of the result
    group: int | None = None  # None where the two are only shown, and nothing was removed between them
    image: int = 0  # of the group
    domain: Domain | None = None  # None where what is removed is a difference rather than a ratio
    mixture: dict[int, float] | None = None  # for a colour of a matrix's picture, the weights of its elements
    is_phase: bool = False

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
        if not group.matrix or output.plane in (group.matrix.places[each] for each in diagonal_of(group.matrix.size))
    ]


def colours(recipe: Recipe) -> list[Comparison]:
    """Gives the red, green and blue of the first matrix, or the first lone phase as grey, if there is one."""
    for number, group in enumerate(recipe.groups):
        if group.matrix:
            return [Comparison(group.leads[0], 0, number, 0, "intensity", each) for each in group.matrix.colours]
        names, lead = [band.name for band in group.new_bands], group.leads[0]
        if "phase" in names and recipe.meanings[lead].quantity in ("phase", "interferogram"):
            return [Comparison(lead, recipe.places_of(number)[names.index("phase")], number, is_phase=True)] * 3
    return []


def shown(recipe: Recipe) -> list[Comparison]:
    """Gives what the pictures show: where nothing was denoised, the first band that was made, or else copied."""
    place = min(range(len(recipe.outputs)), key=lambda place: recipe.outputs[place].group is None)
    return colours(recipe) + comparisons(recipe) or [Comparison(recipe.outputs[place].origin, place)]


def before(recipe: Recipe, pairs: list[Comparison], block: Block, wanted: Box) -> list[Pixels]:
    """Gives each pair's noisy values in ``wanted``, in the units that its filter works in."""
    groups = {pair.group: recipe.groups[pair.group] for pair in pairs if pair.group is not None}
    inputs = {
        number: group.inputs(block.cropped(wanted.grown(group.fill_reach))).part(wanted)
        for number, group in groups.items()
    }
    references = {number: group.filter.noisy_reference(inputs[number]) for number, group in groups.items()}
    planes = []
    for pair in pairs:
        if pair.group is None:
            planes.append(block.part(wanted)[pair.band])
        elif pair.is_phase:
            real, imaginary = interferogram_of(inputs[pair.group], getattr(groups[pair.group].filter, "period", None))
            planes.append(np.arctan2(imaginary, real))
        elif pair.mixture and (form := groups[pair.group].matrix):
            planes.append(_mixed(form.elements(inputs[pair.group]), pair.mixture))
        else:
            planes.append(references[pair.group][pair.image])
    return [abs(plane) if np.iscomplexobj(plane) else plane for plane in planes]


def after(recipe: Recipe, pairs: list[Comparison], result: Pixels) -> list[Pixels]:
    """Gives each pair's denoised values, in the same units."""
    planes = []
    for pair in pairs:
        group = None if pair.group is None else recipe.groups[pair.group]
        scaling = group.scaling(pair.band) if group and group.keeps_units else None
        if pair.mixture and group and group.matrix:
            plane = _mixed(result[recipe.places_of(pair.group)][group.matrix.places], pair.mixture)
        else:
            plane = result[pair.place]
        planes.append(plane * scaling[0] + scaling[1] if scaling else plane)
    return planes


def _mixed(elements: Pixels, weights: dict[int, float]) -> Pixels:
    return np.sum([np.float32(weight) * elements[element] for element, weight in weights.items()], axis=0)


def removed(pairs: list[Comparison], noisy: np.ndarray, denoised: np.ndarray) -> np.ndarray:
    """Gives the difference of two displayed pictures."""
    return (noisy - denoised + np.pi) % (2 * np.pi) - np.pi if pairs[0].is_phase else noisy - denoised


def for_display(pairs: list[Comparison], planes: np.ndarray | list[Pixels]) -> np.ndarray:
    return np.stack([pair.for_display(plane) for pair, plane in zip(pairs, planes, strict=False)])
