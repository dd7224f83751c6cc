"""A run's checkpoints. A task records itself after its data is stored, so whatever is recorded need not be redone."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.description import Record
from stillscene.workers.outputs.writer import Receipt
from stillscene.workers.reports.chunk_stats import ChunkStats
from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Location


class Checkpoint(Record):
    format_version: Literal[1] = 1
    stage: str
    box: Box
    receipts: list[Receipt] = []
    evidence: ChunkStats | None = None

    @property
    def name(self) -> str:
        return entry_name(self.stage, self.box)


def entry_name(stage: str, box: Box) -> str:
    return f"{stage}-{box.top}-{box.left}.json"


@dataclass(frozen=True)
class Checkpoints:
    work: Location

    @property
    def folder(self) -> Location:
        return self.work / "done"

    def record(self, done: Checkpoint) -> Checkpoint:
        (self.folder / done.name).write(done.model_dump_json().encode())
        return done

    def read_into(self, known: dict[str, Checkpoint]) -> None:
        names = [name for name in self.folder.files() if name not in known]
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            known.update(
                zip(
                    names,
                    pool.map(lambda name: Checkpoint.model_validate_json((self.folder / name).read()), names),
                    strict=True,
                )
            )
