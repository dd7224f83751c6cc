"""The noise that a recipe's filters assume, as planes with one value for each cell of the scene."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.core.filter import NOISE_CELL
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.recipes.group import Group


class NoisePlane(NamedTuple):
    """One figure of the noise of one band of the scene, such as its looks."""

    band: int
    figure: str


def noise_planes(group: Group) -> list[NoisePlane]:
    """Return the planes of a group's map, in their order. There are none if its filter assumes no noise level."""
    figures = map(group.filter.typical_noise, range(len(group.leads)))
    return [NoisePlane(band, name) for band, names in zip(group.leads, figures, strict=True) for name in names]


def noise_in(group: Group, block: Block, wanted: Box) -> Pixels:
    """Return a group's (plane, row, column) map over ``wanted``, with NaN in a cell that has no valid pixel.

    ``wanted`` starts at a cell's corner. ``block`` holds the group's ``used_bands`` as far around it as the filter's
    ``noise_reach`` and the group's ``fill_reach`` together.
    """
    inputs, planes = group.inputs(block, group.used_bands), []
    rows, columns = (np.arange(0, length, NOISE_CELL) for length in wanted.shape)
    for image, pixels in enumerate(inputs.part(wanted)):
        has_pixels = np.logical_or.reduceat(np.logical_or.reduceat(~np.isnan(pixels), rows), columns, axis=1)
        local = group.filter.local_noise_in(inputs, wanted, image) if has_pixels.any() else {}
        for name, typical in group.filter.typical_noise(image).items():
            planes.append(np.where(has_pixels, local.get(name, typical), np.nan))
    return np.array(planes, np.float32)
