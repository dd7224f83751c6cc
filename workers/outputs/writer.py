"""The base of every output format, which takes chunks from many workers at once and then appears whole."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.messages import option
from stillscene.filters.core.record import Record
from stillscene.workers.outputs.values import Values
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.location import Location


class OutputExistsError(InputError):
    """There is a file at ``location``, where the result was to be written, and it may not be replaced."""

    def __init__(self, output: Location | str) -> None:
        super().__init__(str(output), option="overwrite")  # unpickling calls the class with these arguments
        self.location = str(output)

    def __str__(self) -> str:
        return f"{self.location} already exists: choose another name, or pass {option('overwrite')}"


class Receipt(Record):
    """The record that one box of one level of the pyramid was written."""

    level: int
    box: Box
    has_missing: bool  # whether any of its pixels is missing
    tile_sizes: tuple[tuple[int, ...], ...] = ()  # of a GeoTIFF: its compressed tiles in bytes, row by row


class Writer(ABC):
    """A writer of one format. Everything goes to the ``work`` folder until ``publish``, and a box may be rewritten."""

    def __init__(self, plan: Plan, work: Location) -> None:
        self.plan, self.work = plan, work

    @property
    def tile(self) -> int:
        """The side of the stored tiles in pixels: the largest power of two, up to 512, that divides the chunk."""
        return min(self.plan.chunk & -self.plan.chunk, 512)

    @property
    def levels(self) -> int:
        """The number of levels: the full resolution, and any overviews, each half the size of the one before."""
        return level_count(self.extent(0), self.tile) if self.plan.overviews else 1

    @abstractmethod
    def begin(self) -> None:
        """Write whatever must exist before the first box."""

    def is_begun(self) -> bool:
        """Tell whether what ``begin`` wrote is still there."""
        return True

    @abstractmethod
    def write(self, level: int, box: Box, values: Values) -> Receipt:
        """Store the values of one box, in the pixels of its ``level``, and return the record of that."""

    @abstractmethod
    def publish(self, receipts: Sequence[Receipt], output: Location) -> None:
        """Put the finished result at ``output``, in place of what is there. It may be repeated if interrupted."""

    def stretches(self, level: int) -> bool:
        """Tell whether a level must be resampled, because its pixels span a little under 2^level pixels."""
        return False

    def extent(self, level: int) -> Box:
        """Return the box of the whole result, in the pixels of ``level``."""
        return reduced(Box.of(self.plan.result.shape), 2**level)


def reduced(box: Box, factor: int) -> Box:
    """Return a box in the pixels of a picture that is ``factor`` times smaller, with each edge rounded up."""
    return Box(*(-(-edge // factor) for edge in box))


def level_count(box: Box, side: int) -> int:
    """Return how many levels a pyramid over ``box`` has, if it is halved until it fits a square of ``side``."""
    return 1 + ((max(box.shape) - 1) // side).bit_length()
