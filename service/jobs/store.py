"""Jobs in object storage.

A job's state is the last of its numbered records, and a record can only be created. Of two replicas that would write
the same number one fails, reads what the other wrote, and decides again. There is no other locking.

    jobs/ID/plan.json, state/NUMBER.json, calls/NUMBER.json, work/, results/
    batches/ID/batch.json, instruction.json
    active/ID       a marker, from before the first record until nothing is left to do for the job or the batch
    finished/ENTRY  see ``Entry``
    keys/DIGEST     the job or the batch that an idempotency key made
    outputs/DIGEST  see ``Reservations``
    uploads/OWNER/ID/NAME

Any other file, such as a file manager leaves, is ignored.
"""

import json
import re
import secrets
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

from stillscene.service.jobs.batches import Batch, BatchStore
from stillscene.service.jobs.catalogue import Catalogue
from stillscene.service.jobs.health import StoreHealth
from stillscene.service.jobs.ids import is_batch_id, is_id, place_in_batch
from stillscene.service.jobs.records import Entry, Job, now
from stillscene.service.refusals import no_such_job
from stillscene.workers.planning.plan import Plan
from stillscene.workers.request import suffix_of
from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Location

Each = TypeVar("Each")
Result = TypeVar("Result")


def last_number(folder: Location) -> int | None:
    """Gives the number of the last of a folder's numbered records."""
    return max((int(name[:8]) for name in folder.files() if re.fullmatch(r"\d{8}\.json", name)), default=None)


def numbered(folder: Location, number: int) -> Location:
    return folder / f"{number:08}.json"


class JobStore:
    def __init__(self, root: Location) -> None:
        self.root, self.catalogue = root, Catalogue()
        self.batches, self.health = BatchStore(root / "batches"), StoreHealth(root)
        self.unfinished: dict[str, Job] = {}  # the latest known records of those that are stored
        self.batch_costs: dict[str, float] = {}  # the CPU seconds of a typical job, once one is planned
        self._stored_record = lru_cache(maxsize=4096)(self._read_record)  # a record never changes
        self._readers = ThreadPoolExecutor(REQUESTS_AT_ONCE * 2, "records")

    def folder(self, job_id: str) -> Location:
        return self.root / "jobs" / job_id

    def own(self, job: Job, name: str) -> Location:
        """Return a file or folder of the job's present attempt, which no cleaning after an earlier one can touch."""
        return self.folder(job.id) / (f"{job.attempt}-{name}" if job.attempt else name)

    def output(self, job: Job) -> Location:
        if job.output:
            return Location(job.output)
        return self.own(job, "results") / (job.name + suffix_of(job.request.format))

    def work(self, job: Job) -> Location:
        """Return the job's work folder. It is on the output's disk or in its bucket, so that publishing is a move."""
        output, attempt = self.output(job), f"-{job.attempt}" * bool(job.attempt)
        return output.parent / f".{output.name}.{job.id}{attempt}.partial" if job.output else self.own(job, "work")

    def plan(self, job_id: str) -> Plan:
        job = self.unfinished.get(job_id) or self.latest(job_id)
        return Plan.model_validate_json(self.own(job, "plan.json").read())

    def keep_plan(self, job: Job, plan: Plan) -> Plan:
        """Store the plan, unless the job has one. Return the one that holds."""
        with suppress(FileExistsError):
            self.own(job, "plan.json").create(plan.model_dump_json().encode())
            return plan
        return Plan.model_validate_json(self.own(job, "plan.json").read())

    def markers(self) -> dict[str, str]:
        """Return the version of the marker of each active job and batch."""
        entries = (self.root / "active").entries()
        return {name: version for name, _, version in entries if is_id(name) or is_batch_id(name)}

    def marker(self, some_id: str) -> Location:
        return self.root / "active" / some_id

    def mark(self, some_id: str) -> None:
        """Write the marker anew, which tells every replica to look at the job or the batch."""
        self.marker(some_id).write(secrets.token_hex(4).encode())

    def load_finished(self) -> list[Entry]:
        """Load the finished jobs into the catalogue from file names alone, without reading a record."""
        started = now().timestamp()
        entries = list(filter(None, map(Entry.from_name, (self.root / "finished").files())))
        self.catalogue.load(entries, as_of=started)
        for job_id in [
            each for each in list(self.unfinished) if (entry := self.catalogue.get(each)) and entry.finished
        ]:
            self.unfinished.pop(job_id, None)
        return entries

    def list_as_finished(self, job: Job) -> None:
        (self.root / "finished" / Entry.of(job).name).write(b"")

    def reserve(self, key: str, some_id: str, digest: str) -> tuple[str, str]:
        """Bind an idempotency ``key`` to an id and request digest, unless already bound; return its binding."""
        with suppress(FileExistsError):
            (self.root / "keys" / key).create(
                json.dumps({"format_version": 1, "job": some_id, "digest": digest}).encode()
            )
        return self.reserved(key) or (some_id, digest)

    def reserved(self, key: str) -> tuple[str, str] | None:
        """Return the id and request digest bound to an idempotency ``key``, or None."""
        with suppress(FileNotFoundError):
            found = json.loads((self.root / "keys" / key).read())
            return found["job"], found["digest"]
        return None

    def create(self, job: Job, plan: Plan) -> Job:
        """Store a new job and its plan durably, and return its latest record. Repeating the call does no harm."""
        self.mark(job.id)
        self.keep_plan(job, plan)
        with suppress(FileExistsError):
            self._record_file(job.id, 0).create(job.model_dump_json().encode())
            return self._learn(job)
        return self.latest(job.id)

    def enrol(self, batch: Batch) -> None:
        """Take up a batch whose marker is there. The finished jobs must have been loaded since that was written."""
        if batch.id not in self.batches.active:
            for entry in batch.entries():
                self.catalogue.update_entry(entry)
            self.batches.active[batch.id] = batch

    def record(self, job_id: str, number: int) -> Job:
        """Raises ``FileNotFoundError`` if there is no such record."""
        if (job := self.unfinished.get(job_id)) and job.number == number:
            return job
        if not number and (place := place_in_batch(job_id)):
            if (batch := self.batches.active.get(place[0])) and place[1] < len(batch.scenes):
                return batch.job(place[1])
            raise FileNotFoundError(job_id)
        return self._stored_record(job_id, number)

    def find(self, job_id: str) -> Job | None:
        """Return a job's latest record from the store, or None if there is no such job."""
        if not is_id(job_id):
            return None
        entry, job = self.catalogue.get(job_id), None
        number = entry.number if entry else last_number(self.folder(job_id) / "state") or 0
        if not number and (place := place_in_batch(job_id)) and not self.active_batch(place[0]):
            number = 1
        with suppress(FileNotFoundError):
            while True:
                job, number = self.record(job_id, number), number + 1
        if job and job.has_ended and job.age > 60 and not self._record_file(job_id, job.number).size():
            return None  # it has expired since it was read
        return job and self._learn(job)

    def active_batch(self, batch_id: str) -> Batch | None:
        """Return the batch if it is active, even if this replica has not seen its marker yet."""
        is_new = batch_id not in self.batches.active and self.catalogue.is_loaded.wait(20)
        if is_new and self.marker(batch_id).size() and (batch := self.batches.find(batch_id)):
            self.enrol(batch)
        return self.batches.active.get(batch_id)

    def records_of(self, entries: Sequence[Entry]) -> list[Job]:
        def read(entry: Entry) -> Job | None:
            with suppress(FileNotFoundError):  # it has just expired
                return self.record(entry.id, entry.number)
            return None

        return list(filter(None, self.for_each(read, entries)))

    def for_each(self, request: Callable[[Each], Result], items: Iterable[Each]) -> list[Result]:
        return list((map if self.root.is_local else self._readers.map)(request, items))

    def latest(self, job_id: str) -> Job:
        if job := self.find(job_id):
            return job
        raise no_such_job(job_id)

    def change(self, job_id: str, decide: Callable[[Job], Job | None], likely: Job | None = None) -> Job | None:
        """Append the record that ``decide`` makes from the latest one, and return it; None if it makes none.

        If another writer appends first, ``decide`` is called again with that writer's record. A recent record that is
        ``likely`` to be the latest saves reading.
        """
        current = likely if likely and likely.age < 60 else self.latest(job_id)
        while wanted := decide(current):
            job = wanted.model_copy(update={"number": current.number + 1, "updated": now()})
            try:
                self._record_file(job_id, job.number).create(job.model_dump_json().encode())
            except FileExistsError:  # a retried write can collide with its own first try
                if self.record(job_id, job.number) != job:
                    current = self.latest(job_id)
                    continue
            return self._learn(job)
        return None

    def forget(self, job_id: str) -> None:
        self.catalogue.forget(job_id)
        self.unfinished.pop(job_id, None)
        self._stored_record.cache_clear()

    def _learn(self, job: Job) -> Job:
        with self.catalogue.lock:
            self.catalogue.update_entry(Entry.of(job))
            if (entry := self.catalogue.get(job.id)) and entry.number == job.number:
                if job.has_ended:
                    self.unfinished.pop(job.id, None)
                elif job.number or not job.batch:
                    self.unfinished[job.id] = job
        if job.batch and job.batch in self.batches.active and job.is_planned:
            self.batch_costs[job.batch] = 0.9 * self.batch_costs.get(job.batch, job.cpu_seconds) + 0.1 * job.cpu_seconds
        return job

    def _read_record(self, job_id: str, number: int) -> Job:
        return Job.model_validate_json(self._record_file(job_id, number).read())

    def _record_file(self, job_id: str, number: int) -> Location:
        return numbered(self.folder(job_id) / "state", number)
