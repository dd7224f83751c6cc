"""The stored records of a batch: its scenes, and the last instruction that was given for it."""

import time
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal

from stillscene.filters.core.record import Record
from stillscene.service.jobs.ids import id_in_batch, is_batch_id
from stillscene.service.jobs.records import Entry, Job
from stillscene.workers.opening.listing import stem_of
from stillscene.workers.request import files_as_fields, suffix_of
from stillscene.workers.storage.location import Location

MOST_SCENES = 10_000
_KEPT = 8  # finished batches in memory


class BatchScene(Record):
    """One scene of a batch."""

    files: tuple[str, ...]
    choices: dict[str, str] = {}  # its own variable, bands, window, meaning or band axis
    item: dict[str, Any] | None = None  # a STAC item, which is written to its one file when its job starts
    problem: str | None = None  # why its job must fail


class Batch(Record):
    """A batch's scenes, and the template from which the job of each is made."""

    format_version: Literal[2] = 2
    id: str
    template: Job  # whose ``output`` is a folder
    scenes: tuple[BatchScene, ...]

    @property
    def name(self) -> str:
        return self.template.batch_name

    def job(self, index: int) -> Job:
        """Return the first record of a scene's job, which is never stored."""
        job_id, scene, template = id_in_batch(self.id, index), self.scenes[index], self.template
        request = template.request.model_copy(update=files_as_fields(scene.files) | scene.choices)
        name = result_name(request.scene, job_id)
        output = template.output and f"{template.output}/{name}{suffix_of(request.format)}"
        return template.model_copy(update={"id": job_id, "request": request, "name": name, "output": output})

    def entries(self) -> list[Entry]:
        """Return the entries of the jobs as they were accepted."""
        first = Entry.of(self.template)
        return [
            first._replace(id=id_in_batch(self.id, index), words=Entry.words_of(scene.files[0], self.name))
            for index, scene in enumerate(self.scenes)
        ]


def result_name(scene: str, job_id: str) -> str:
    """Return the name of a job's result: the scene's, with the end of the id to make it unique."""
    return f"{stem_of(scene)}-{job_id[-8:]}"


class Instruction(Record):
    """The last dismissal or retry of a whole batch. Any replica carries it out, and doing so twice does no harm."""

    format_version: Literal[2] = 2
    action: Literal["dismiss", "retry", "resume"]  # "resume" is a retry that follows a dismissal
    time: float

    def applied_to(self, job: Job) -> Job | None:
        """Return the job dismissed or reopened, or None if the instruction is not meant for it."""
        if self.action == "dismiss":
            is_meant = not job.has_ended and (not job.attempt or job.created.timestamp() < self.time)
            return job.ended("dismissed", "dismissed") if is_meant else None
        return job.reopened() if self.may_concern(Entry.of(job)) else None

    def foreseen(self, entry: Entry) -> Entry:
        """Return a job's entry as it will be once the instruction is carried out.

        A dismissal is foreseen only for a job that has not started, since any other may yet succeed or fail.
        """
        if not self.may_concern(entry):
            return entry
        if self.action != "dismiss":
            return entry._replace(status="accepted", started=0.0, finished=0.0)
        return entry if entry.number else entry._replace(status="dismissed", finished=self.time)

    def may_concern(self, entry: Entry) -> bool:
        """Tell from a job's entry alone whether the instruction could change the job."""
        if self.action == "dismiss":
            return not entry.finished
        statuses = ("failed", "dismissed") if self.action == "resume" else ("failed",)
        return entry.status in statuses and entry.finished <= self.time


class BatchStore:
    """The records of the batches in a folder of the store."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._cached = lru_cache(_KEPT)(lambda batch_id: Batch.model_validate_json(self._file(batch_id).read()))

    def create(self, batch: Batch) -> None:
        """Store a batch, unless it is stored already."""
        with suppress(FileExistsError):
            self._file(batch.id).create(batch.model_dump_json().encode())

    def find(self, batch_id: str) -> Batch | None:
        """Return a stored batch, or None if there is no such batch."""
        return self._cached(batch_id) if is_batch_id(batch_id) and self._file(batch_id).size() else None

    def instruction(self, batch_id: str) -> Instruction | None:
        """Return the last instruction that was given for a batch, if any."""
        with suppress(FileNotFoundError):
            return Instruction.model_validate_json((self._folder / batch_id / "instruction.json").read())
        return None

    def instruct(self, batch_id: str, action: Literal["dismiss", "retry"]) -> None:
        """Store an instruction for a batch, in place of the last."""
        is_resumed = action == "retry" and (last := self.instruction(batch_id)) and last.action == "dismiss"
        instruction = Instruction(action="resume" if is_resumed else action, time=time.time())
        (self._folder / batch_id / "instruction.json").write(instruction.model_dump_json().encode())

    def delete(self, batch_id: str) -> None:
        (self._folder / batch_id).delete()

    def _file(self, batch_id: str) -> Location:
        return self._folder / batch_id / "batch.json"
