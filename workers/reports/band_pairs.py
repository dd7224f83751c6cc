"""Pairs of a scene's band and a result's band, which the report compares and the pictures show side by side."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.matrix_form import diagonal_of
from stillscene.filters.core.meaning import Domain
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.speckle.interferogram import interferogram_of
from stillscene.filters.speckle.radiometry import in_domain, intensity_of


class BandPair(NamedTuple):
    """A band before and after filtering."""

    band: int  # the index in the scene
    place: int  # the index in the result
    group: int | None = None  # None if the two are only pictured, and the one is no estimate of the other
    image: int = 0  # the index among the images of the group
    domain: Domain | None = None  # None where what is removed is a difference rather than a ratio
    mixture: dict[int, float] | None = None  # for one colour of a polarimetric composite, the weights of the elements
    is_phase: bool = False

    def for_display(self, values: np.ndarray) -> np.ndarray:
        """Return values as they are pictured: radar in decibels, and anything else as it is."""
        if self.domain is None:
            return values
        return np.where(np.isnan(values), np.nan, in_domain(intensity_of(values, self.domain), "db"))


def denoised_pairs(recipe: Recipe) -> list[BandPair]:
    """Return a pair for each band of the result that estimates one of the scene. Of a matrix, only the diagonal."""
    pairs = []
    for place, output in enumerate(recipe.outputs):
        if output.group is not None and output.estimates is not None:
            group = recipe.groups[output.group]
            if not group.matrix or output.plane in (group.matrix.places[at] for at in diagonal_of(group.matrix.size)):
                band = group.leads[output.estimates]
                pairs.append(BandPair(band, place, output.group, output.estimates, group.domain))
    return pairs


def false_colour_pairs(recipe: Recipe) -> list[BandPair]:
    """Return the red, green and blue of the first polarimetric matrix, or of the first wrapped phase as grey."""
    for number, group in enumerate(recipe.groups):
        if group.matrix:
            return [BandPair(group.leads[0], 0, number, 0, "intensity", each) for each in group.matrix.colours]
        names, lead = [band.name for band in group.new_bands], group.leads[0]
        if "phase" in names and recipe.meanings[lead].quantity in ("phase", "interferogram"):
            return [BandPair(lead, recipe.places_of(number)[names.index("phase")], number, is_phase=True)] * 3
    return []


def pictured_pairs(recipe: Recipe) -> list[BandPair]:
    """Return the pairs that pictures show. If no band was denoised, that is the first new one, or else a copy."""
    place = min(range(len(recipe.outputs)), key=lambda place: recipe.outputs[place].group is None)
    return false_colour_pairs(recipe) + denoised_pairs(recipe) or [BandPair(recipe.outputs[place].origin, place)]


def noisy_planes(recipe: Recipe, pairs: list[BandPair], block: Block, wanted: Box) -> list[Pixels]:
    """Return each pair's (y, x) values before filtering in ``wanted``, in the units that its filter works in."""
    groups = {pair.group: recipe.groups[pair.group] for pair in pairs if pair.group is not None}
    blocks = {number: block.cropped(wanted.grown(group.fill_reach)) for number, group in groups.items()}
    inputs = {number: group.inputs(blocks[number]).part(wanted) for number, group in groups.items()}
    references = {number: group.filter.noisy_reference(inputs[number]) for number, group in groups.items()}
    planes = []
    for pair in pairs:
        if pair.group is None:
            planes.append(block.part(wanted)[pair.band])
        elif pair.is_phase:
            real, imaginary = interferogram_of(inputs[pair.group], getattr(groups[pair.group].filter, "period", None))
            planes.append(np.arctan2(imaginary, real))
        elif pair.mixture and (form := groups[pair.group].matrix):
            planes.append(_weighted_sum(form.elements(inputs[pair.group]), pair.mixture))
        else:
            planes.append(references[pair.group][pair.image])
    return [abs(plane) if np.iscomplexobj(plane) else plane for plane in planes]


def denoised_planes(recipe: Recipe, pairs: list[BandPair], result: Pixels) -> list[Pixels]:
    """Return each pair's (y, x) values from the (band, y, x) ``result``, in the units of ``noisy_planes``."""
    planes = []
    for pair in pairs:
        group = None if pair.group is None else recipe.groups[pair.group]
        scaling = group.scaling(pair.band) if group and group.keeps_units else None
        if pair.mixture and group and group.matrix:
            plane = _weighted_sum(result[recipe.places_of(pair.group)][group.matrix.places], pair.mixture)
        else:
            plane = result[pair.place]
        planes.append(plane * scaling[0] + scaling[1] if scaling else plane)
    return planes


def _weighted_sum(elements: Pixels, weights: dict[int, float]) -> Pixels:
    return np.sum([np.float32(weight) * elements[element] for element, weight in weights.items()], axis=0)


def removed_noise(pairs: list[BandPair], noisy: np.ndarray, denoised: np.ndarray) -> np.ndarray:
    """Return the difference of two pictures' values, wrapped to ±π if they are phases."""
    return (noisy - denoised + np.pi) % (2 * np.pi) - np.pi if pairs[0].is_phase else noisy - denoised


def for_display(pairs: list[BandPair], planes: np.ndarray | list[Pixels]) -> np.ndarray:
    """Return the planes of the first pairs as one (band, y, x) array, with radar in decibels."""
    return np.stack([pair.for_display(plane) for pair, plane in zip(pairs, planes, strict=False)])
