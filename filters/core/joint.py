"""The marks of the filters that take the dates of one polarisation, or the elements of one matrix."""

from abc import ABC, abstractmethod
from typing import ClassVar

from stillscene.filters.core.matrix_form import MatrixForm


class OverDates:
    """Is handed the dates of one polarisation, in their order."""

    most_dates: ClassVar[int]
    """A longer stack is cut into equal periods, each filtered by itself."""


class OnMatrices(ABC):
    @property
    @abstractmethod
    def form(self) -> MatrixForm | None:
        """How the resolved filter's bands make a matrix, if they do."""
