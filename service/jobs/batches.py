"""A batch: many scenes that are filtered alike, each by a job of its own."""

import time
from collections import OrderedDict
from contextlib import suppress
from threading import Lock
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
    files: tuple[str, ...]
    choices: dict[str, str] = {}  # its own variable, bands, window, meaning or band axis
    item: dict[str, Any] | None = None  # a STAC item, which is written to its one file when its job starts
    problem: str | None = None  # which fails its job


class Batch(Record):
    format_version: Literal[2] = 2
    id: str
    template: Job  # whose ``output`` is a folder
    scenes: tuple[BatchScene, ...]

    @property
    def name(self) -> str:
        return self.template.batch_name

    def job(self, index: int) -> Job:
        """Gives the first record of a scene's job, which is never stored."""
        job_id, scene, template = id_in_batch(self.id, index), self.scenes[index], self.template
        request = template.request.model_copy(update=files_as_fields(scene.files) | scene.choices)
        name = result_name(request.scene, job_id)
        output = template.output and f"{template.output}/{name}{suffix_of(request.format)}"
        return template.model_copy(update={"id": job_id, "request": request, "name": name, "output": output})

    def entries(self) -> list[Entry]:
        """Gives the entries of the jobs as they were accepted."""
        first = Entry.of(self.template)
        return [
            first._replace(id=id_in_batch(self.id, index), words=Entry.words_of(scene.files[0], self.name))
            for index, scene in enumerate(self.scenes)
        ]


def result_name(scene: str, job_id: str) -> str:
    return f"{stem_of(scene)}-{job_id[-8:]}"


class Instruction(Record):
    """Is what was last asked of a whole batch. Any replica carries it out, and doing so twice does no harm."""

    format_version: Literal[2] = 2
    action: Literal["dismiss", "retry", "resume"]  # the last is a retry that follows a dismissal
    time: float

    def applied_to(self, job: Job) -> Job | None:
        if self.action == "dismiss":
            is_meant = not job.has_ended and (not job.attempt or job.created.timestamp() < self.time)
            return job.ended("dismissed", "dismissed") if is_meant else None
        return job.reopened() if self.may_concern(Entry.of(job)) else None

    def foreseen(self, entry: Entry) -> Entry:
        """Gives the entry as it is sure to become. A job that has started may yet end in another way."""
        if not self.may_concern(entry):
            return entry
        if self.action != "dismiss":
            return entry._replace(status="accepted", started=0.0, finished=0.0)
        return entry if entry.number else entry._replace(status="dismissed", finished=self.time)

    def may_concern(self, entry: Entry) -> bool:
        if self.action == "dismiss":
            return not entry.finished
        statuses = ("failed", "dismissed") if self.action == "resume" else ("failed",)
        return entry.status in statuses and entry.finished <= self.time


class BatchStore:
    def __init__(self, folder: Location) -> None:
        self._folder, self._lock = folder, Lock()
        self._recent: OrderedDict[str, Batch] = OrderedDict()
        self.active: dict[str, Batch] = {}  # those that may still have jobs to start

    def create(self, batch: Batch) -> None:
        with suppress(FileExistsError):
            (self._folder / batch.id / "batch.json").create(batch.model_dump_json().encode())

    def exists(self, batch_id: str) -> bool:
        return is_batch_id(batch_id) and bool((self._folder / batch_id / "batch.json").size())

    def find(self, batch_id: str) -> Batch | None:
        if batch := self.active.get(batch_id):
            return batch
        if not self.exists(batch_id):
            return None
        batch = self._recent.get(batch_id) or Batch.model_validate_json((self._folder / batch_id / "batch.json").read())
        with self._lock:
            self._recent[batch_id] = batch
            if len(self._recent) > _KEPT:
                self._recent.popitem(last=False)
        return batch

    def instruction(self, batch_id: str) -> Instruction | None:
        with suppress(FileNotFoundError):
            return Instruction.model_validate_json((self._folder / batch_id / "instruction.json").read())
        return None

    def instruct(self, batch_id: str, action: Literal["dismiss", "retry"]) -> None:
        is_resumed = action == "retry" and (last := self.instruction(batch_id)) and last.action == "dismiss"
        instruction = Instruction(action="resume" if is_resumed else action, time=time.time())
        (self._folder / batch_id / "instruction.json").write(instruction.model_dump_json().encode())

    def delete(self, batch_id: str) -> None:
        (self._folder / batch_id).delete()
