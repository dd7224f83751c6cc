"""What a replica knows of the jobs and the batches, indexed in memory. The store is authoritative."""

import threading
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from stillscene.service.jobs.batches.records import Batch, Instruction
from stillscene.service.jobs.ids import id_in_batch
from stillscene.service.jobs.records import Entry, Job


@dataclass
class ActiveBatch:
    """A batch that may still have jobs to start, and how far this replica has got with it."""

    batch: Batch
    cpu_seconds: float | None = None  # a moving average over its planned jobs
    cursor: int = 0  # every scene before this one has a stored record
    is_paused: bool = False  # while it is being dismissed, none of its jobs starts
    carried_out: Instruction | None = None
    checked: float | None = None  # the change of its marker after which its instruction was last read
    lock: threading.Lock = field(default_factory=threading.Lock)  # held while an instruction is carried out


class Catalogue:
    """An entry for every job, the latest record of each unfinished one, and the active batches. It is thread-safe."""

    def __init__(self) -> None:
        self._entries: dict[str, Entry] = {}
        self._ids: list[str] = []  # sorted, and so oldest first
        self._unfinished: dict[str, Job] = {}
        self._batches: dict[str, ActiveBatch] = {}
        self._lock, self._loaded = threading.RLock(), threading.Event()

    def entry(self, job_id: str) -> Entry | None:
        return self._entries.get(job_id)

    def newest(
        self, wanted: Callable[[Entry], bool], count: int | None = None, before: str | None = None
    ) -> list[Entry]:
        """Return up to ``count`` ``wanted`` entries, newest first, among the jobs older than the id ``before``."""
        with self._lock:
            end = len(self._ids) if before is None else bisect_left(self._ids, before)
            entries = (self._entries[self._ids[index]] for index in range(end - 1, -1, -1))
            return list(islice(filter(wanted, entries), count))

    def of_batch(self, batch_id: str) -> list[Entry]:
        """Return the known entries of a batch's jobs, in the order of its scenes."""
        with self._lock:
            ids = self._ids[bisect_left(self._ids, batch_id) : bisect_left(self._ids, f"{batch_id}g")]
            return [self._entries[each] for each in ids]

    def unfinished_job(self, job_id: str) -> Job | None:
        return self._unfinished.get(job_id)

    def unfinished_jobs(self) -> list[Job]:
        """Return the latest known record of each unfinished job. A batch's job counts once it has a stored record."""
        return list(self._unfinished.values())

    def active_batch(self, batch_id: str | None) -> ActiveBatch | None:
        return self._batches.get(batch_id or "")

    def active_batches(self) -> list[ActiveBatch]:
        return list(self._batches.values())

    def unfinished_in_batches(self) -> list[Entry]:
        """Return the entries of the active batches' unfinished jobs, whether stored or not."""
        return [entry for batch_id in list(self._batches) for entry in self.of_batch(batch_id) if not entry.finished]

    def active_ids(self) -> set[str]:
        """Return the ids of the unfinished jobs and of the active batches."""
        with self._lock:
            return {*self._unfinished, *self._batches}

    def scenes_left(self, active: ActiveBatch) -> range:
        """Return the indices of a batch's scenes, from the first whose job has no stored record."""
        index, count = active.cursor, len(active.batch.scenes)
        while index < count and (not (entry := self.entry(id_in_batch(active.batch.id, index))) or entry.number):
            index += 1
        active.cursor = index
        return range(index, count)

    def learn(self, job: Job) -> Job:
        """Index a record that was just read or written, unless a later one is known. Return the record."""
        is_stored = job.number or not job.batch
        with self._lock:
            self._put(Entry.of(job))
            if is_stored and not job.has_ended and self._entries[job.id].number == job.number:
                self._unfinished[job.id] = job
        if job.is_planned and (active := self.active_batch(job.batch)):
            average = job.cpu_seconds if active.cpu_seconds is None else active.cpu_seconds
            active.cpu_seconds = 0.9 * average + 0.1 * job.cpu_seconds
        return job

    def add_batch(self, batch: Batch) -> None:
        """Index a batch as active. The finished jobs must have been loaded since its marker was written."""
        for entry in batch.entries():
            self._put(entry)
        with self._lock:
            self._batches.setdefault(batch.id, ActiveBatch(batch))

    def load(self, finished: Iterable[Entry], as_of: float) -> None:
        """Merge a listing of the finished jobs, made at the POSIX time ``as_of``.

        A job that ended over an hour before and is not listed has been expired by another replica, and is forgotten.
        """
        listed = set()
        for entry in sorted(finished, key=lambda entry: (entry.id, entry.number)):
            self._put(entry)
            listed.add(entry.id)
        for entry in self.newest(lambda entry: entry.ended_before(as_of - 3600) and entry.id not in listed):
            self.forget(entry.id)
        self._loaded.set()

    def wait_until_loaded(self, seconds: float = 20) -> bool:
        """Wait up to ``seconds`` for the first ``load``, and tell whether it is done."""
        return self._loaded.wait(seconds)

    def deactivate(self, some_id: str) -> None:
        """Stop counting a job as unfinished, or a batch as active. The entries stay."""
        with self._lock:
            self._unfinished.pop(some_id, None)
            self._batches.pop(some_id, None)

    def forget(self, job_id: str) -> None:
        """Remove all that is known of a job."""
        with self._lock:
            self.deactivate(job_id)
            if self._entries.pop(job_id, None):
                del self._ids[bisect_left(self._ids, job_id)]

    def _put(self, entry: Entry) -> None:
        """Add a job's entry. It replaces one from an earlier record, or one from the same that lacks the names."""
        with self._lock:
            if (known := self._entries.get(entry.id)) is None:
                insort(self._ids, entry.id)
            elif (known.number, known.words is not None) >= (entry.number, entry.words is not None):
                return
            self._entries[entry.id] = entry
            if entry.finished:
                self._unfinished.pop(entry.id, None)
