"""The speckle map of a stack. The dates of one sensor share it, so only a few of them are mapped."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.speckle.map import Speckle, SpeckleMap, Varying

_MAPPED_DATES = 3


def spread_dates(dates: int) -> list[int]:
    """Return the few dates on which the speckle is measured."""
    return [int(run[len(run) // 2]) for run in np.array_split(range(dates), min(dates, _MAPPED_DATES))]


def filled_date(plane_of: Callable[[int], Pixels], date: int, dates: int) -> Pixels:
    """Return a copy of one date's plane, in which each missing pixel comes from the next date that has it."""
    plane = plane_of(date).copy()
    for later in range(date + 1, date + dates):
        if not (missing := np.isnan(plane)).any():
            break
        np.copyto(plane, plane_of(later % dates), where=missing)
    return plane


def local_speckle(images: Sequence[Block], box: Box, typical: Speckle, varying: Collection[Varying]) -> Pixels:
    """Return the looks and the floor of each pixel in ``box``, as two planes: the medians of the maps of ``images``."""
    maps = [SpeckleMap.of(image, box, typical, varying) for image in images]
    planes = np.empty((2, *box.shape), np.float32)
    for plane, name in zip(planes, ("looks", "floor"), strict=True):
        plane[:] = maps[0].over(np.median([getattr(each.local, name) for each in maps], axis=0), box)
    return planes
