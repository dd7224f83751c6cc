"""A tally for a filter that computes more pixels than it was asked for."""

from typing import NamedTuple

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.tally import Tally


class BoxTally(NamedTuple):
    """A tally, and the only pixels that may be added to it. Neighbouring chunks would count any others twice."""

    totals: Tally
    box: Box
