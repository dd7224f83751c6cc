"""A tally for a filter that computes more pixels than it was asked for."""

from typing import NamedTuple

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.tally import Tally


class BoxTally(NamedTuple):
    """Only the pixels in ``box`` may be added to ``totals``, or neighbouring chunks would count some twice."""

    totals: Tally
    box: Box
