"""Mixins for the filters that work on a time series, or on the elements of a matrix."""

from abc import ABC, abstractmethod
from typing import ClassVar

from stillscene.filters.core.matrix_form import MatrixForm


class OverDates:
    """A mixin for a filter that is handed the dates of one polarisation as its bands, in order of time."""

    most_dates: ClassVar[int]
    """The most dates that are filtered together. A longer series is cut into periods of nearly equal length."""


class OnMatrices(ABC):
    """A mixin for a filter that can take its bands as one polarimetric matrix."""

    @property
    @abstractmethod
    def form(self) -> MatrixForm | None:
        """The layout of the matrix in the resolved filter's bands, or None if they are filtered as separate images."""
