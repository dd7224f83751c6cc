"""What every output format does: take chunks from many workers at once, then appear whole."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.outputs.values import Values
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.location import Location


class OutputExistsError(InputError):
    def __init__(self, output: Location) -> None:
        super().__init__(f"{output} already exists: choose another name, or pass --overwrite")
        self.output = output


class Receipt(Record):
    """Proof that one box of one level of the pyramid was written."""

    level: int
    box: Box
    has_missing: bool
    tile_sizes: tuple[tuple[int, ...], ...] = ()  # in bytes, row after row


class Writer(ABC):
    """Everything goes to the ``work`` folder until ``publish``. Writing a box twice does no harm."""

    def __init__(self, plan: Plan, work: Location) -> None:
        self.plan, self.work = plan, work

    @property
    def tile(self) -> int:
        """The side of the squares that overviews are written in; it divides the chunk."""
        return min(self.plan.chunk & -self.plan.chunk, 512)

    @property
    @abstractmethod
    def levels(self) -> int:
        """How many levels there are: the full resolution, and overviews of half the size each."""

    @abstractmethod
    def begin(self) -> None: ...

    def is_begun(self) -> bool:
        """Whether what ``begin`` wrote is still there."""
        return True

    @abstractmethod
    def write(self, level: int, box: Box, values: Values) -> Receipt: ...

    @abstractmethod
    def publish(self, receipts: Sequence[Receipt], output: Location) -> None:
        """Replaces what is there. After an interruption it may be called again."""

    def stretches(self, level: int) -> bool:
        """Whether that level's pixels are narrower than a power of two."""
        return False

    def extent(self, level: int) -> Box:
        _, height, width = self.plan.result.shape
        return Box(0, 0, -(-height >> level), -(-width >> level))

    def levels_down_to(self, side: int) -> int:
        return 1 + ((max(self.extent(0).shape) - 1) // side).bit_length()


def move_into_place(finished: Path, output: Path) -> None:
    """Rename a local file or folder. What it replaces goes beside ``finished``, to be deleted with the work."""
    for path in finished.rglob("*") if finished.is_dir() else [finished]:
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())
    if os.path.lexists(output) and (output.is_dir() or finished.is_dir()):
        output.rename(finished.with_name("replaced"))
    output.parent.mkdir(exist_ok=True)
    finished.replace(output)
