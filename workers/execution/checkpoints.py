"""A run's checkpoints. A task records itself after its data is stored, so whatever is recorded need not be redone."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

from pydantic import AliasChoices, Field

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.outputs.writer import Receipt
from stillscene.workers.reports.chunk_stats import ChunkStats
from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Location


class Checkpoint(Record):
    """The record of one finished task."""

    format_version: Literal[1, 2] = 2
    stage: str
    box: Box
    receipts: list[Receipt] = []
    # Format 1 called this field "evidence".
    stats: ChunkStats | None = Field(None, validation_alias=AliasChoices("stats", "evidence"))

    @property
    def name(self) -> str:
        return checkpoint_name(self.stage, self.box)


def checkpoint_name(stage: str, box: Box) -> str:
    """Return the name of the checkpoint's file for one box of one stage."""
    return f"{stage}-{box.top}-{box.left}.json"


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints in one work folder."""

    work: Location

    @property
    def folder(self) -> Location:
        return self.work / "done"

    def record(self, checkpoint: Checkpoint) -> Checkpoint:
        """Store a checkpoint, and return it."""
        (self.folder / checkpoint.name).write(checkpoint.model_dump_json().encode())
        return checkpoint

    def read_into(self, known: dict[str, Checkpoint]) -> None:
        """Add the stored checkpoints that ``known`` lacks, by name."""
        names = [name for name in self.folder.files() if name not in known and not name.startswith(".")]
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            for name, content in zip(names, pool.map(lambda name: (self.folder / name).read(), names), strict=True):
                known[name] = Checkpoint.model_validate_json(content)
