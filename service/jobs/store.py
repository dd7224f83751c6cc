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

from stillscene.service.identity.digests import Identity
from stillscene.service.jobs.batches.records import Batch, BatchStore
from stillscene.service.jobs.catalogue import ActiveBatch, Catalogue
from stillscene.service.jobs.health import StoreHealth
from stillscene.service.jobs.ids import is_batch_id, is_id, place_in_batch
from stillscene.service.jobs.records import Entry, Job, now
from stillscene.service.refusals import RefusalError, no_such_job
from stillscene.workers.planning.plan import Plan
from stillscene.workers.request import suffix_of
from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Location

Each = TypeVar("Each")
Result = TypeVar("Result")
Decision = Callable[[Job], Job | None]  # makes the next record from the latest, or None to leave the job as it is
_RECENT = 60  # seconds for which a record is assumed not to have expired


def last_number(folder: Location) -> int | None:
    """Return the highest number among a folder's numbered records, or None if it has none."""
    return max((int(name[:8]) for name in folder.files() if re.fullmatch(r"\d{8}\.json", name)), default=None)


def numbered(folder: Location, number: int) -> Location:
    """Return the file of the record with this number."""
    return folder / f"{number:08}.json"


class JobStore:
    """The jobs and batches under ``root``. Each latest record that it finds or writes goes into ``catalogue``."""

    def __init__(self, root: Location) -> None:
        self.root, self.catalogue = root, Catalogue()
        self.batches, self.health = BatchStore(root / "batches"), StoreHealth(root)
        self._stored_record = lru_cache(maxsize=4096)(self._read_record)  # a record never changes
        self._readers = ThreadPoolExecutor(REQUESTS_AT_ONCE * 2, "records")

    def folder(self, job_id: str) -> Location:
        return self.root / "jobs" / job_id

    def of_attempt(self, job: Job, name: str) -> Location:
        """Return a file or folder of the job's present attempt, which the cleanup of an earlier one cannot touch."""
        return self.folder(job.id) / (f"{job.attempt}-{name}" if job.attempt else name)

    def output(self, job: Job) -> Location:
        """Return where the job's result goes: where its owner asked for it, or else in the store."""
        if job.output:
            return Location(job.output)
        return self.of_attempt(job, "results") / (job.name + suffix_of(job.request.format))

    def work(self, job: Job) -> Location:
        """Return the job's work folder. It is on the output's disk or in its bucket, so that publishing is a move."""
        if not job.output:
            return self.of_attempt(job, "work")
        output, attempt = self.output(job), f"-{job.attempt}" if job.attempt else ""
        return output.parent / f".{output.name}.{job.id}{attempt}.partial"

    def plan(self, job_id: str) -> Plan:
        """Read the plan of the job's present attempt."""
        job = self.catalogue.unfinished_job(job_id) or self.latest(job_id)
        return Plan.model_validate_json(self.of_attempt(job, "plan.json").read())

    def keep_plan(self, job: Job, plan: Plan) -> Plan:
        """Store the plan, unless the job has one. Return the one that is stored."""
        with suppress(FileExistsError):
            self.of_attempt(job, "plan.json").create(plan.model_dump_json().encode())
            return plan
        return Plan.model_validate_json(self.of_attempt(job, "plan.json").read())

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
        """Load the finished jobs into the catalogue from file names alone, and return their entries."""
        started = now().timestamp()
        entries = list(filter(None, map(Entry.from_name, (self.root / "finished").files())))
        self.catalogue.load(entries, as_of=started)
        return entries

    def list_as_finished(self, job: Job) -> None:
        """Store the entry of a job that has ended, for ``load_finished`` to find."""
        (self.root / "finished" / Entry.of(job).name).write(b"")

    def bind_key(self, key: str | None, some_id: str, identity: Identity) -> str:
        """Bind an idempotency key, if there is one, to a new job or batch. Return the id that was bound first."""
        if key:
            binding = {"format_version": 1, "job": some_id, "digest": identity.digest}
            with suppress(FileExistsError):
                (self.root / "keys" / key).create(json.dumps(binding).encode())
        return self.bound_id(key, identity) or some_id

    def bound_id(self, key: str | None, identity: Identity) -> str | None:
        """Return the id that an idempotency key is bound to, if any. Refuse a key that another request has used."""
        binding = self.reserved(key) if key else None
        if binding and not identity.matches(binding[1]):
            raise RefusalError(409, "that Idempotency-Key was used for another request: use a new key")
        return binding[0] if binding else None

    def reserved(self, key: str) -> tuple[str, str] | None:
        """Return the id and the request's digest that are stored for an idempotency key, or None."""
        with suppress(FileNotFoundError):
            binding = json.loads((self.root / "keys" / key).read())
            return binding["job"], binding["digest"]
        return None

    def create(self, job: Job, plan: Plan) -> Job:
        """Store a new job and its plan durably, and return its latest record. Repeating the call does no harm."""
        self.mark(job.id)
        self.keep_plan(job, plan)
        with suppress(FileExistsError):
            self._record_file(job.id, 0).create(job.model_dump_json().encode())
            return self.catalogue.learn(job)
        return self.latest(job.id)

    def record(self, job_id: str, number: int) -> Job:
        """Return one of a job's records. Raises ``FileNotFoundError`` if there is no such record."""
        if (job := self.catalogue.unfinished_job(job_id)) and job.number == number:
            return job
        if not number and (place := place_in_batch(job_id)):
            active = self.catalogue.active_batch(place.batch_id)
            if not active or place.scene >= len(active.batch.scenes):
                raise FileNotFoundError(job_id)
            return active.batch.job(place.scene)
        return self._stored_record(job_id, number)

    def find(self, job_id: str) -> Job | None:
        """Return a job's latest record from the store, or None if there is no such job."""
        if not is_id(job_id):
            return None
        entry, job = self.catalogue.entry(job_id), None
        number = entry.number if entry else last_number(self.folder(job_id) / "state") or 0
        if not number and (place := place_in_batch(job_id)) and not self.active_batch(place.batch_id):
            number = 1  # the first record of a batch's job is never stored
        with suppress(FileNotFoundError):
            while True:
                job = self.record(job_id, number)
                number += 1
        if job and job.has_ended and job.age > _RECENT and not self._record_file(job_id, job.number).size():
            return None  # it has expired since it was cached
        return job and self.catalogue.learn(job)

    def latest(self, job_id: str) -> Job:
        """Return a job's latest record, or refuse with 404 if there is no such job."""
        if job := self.find(job_id):
            return job
        raise no_such_job(job_id)

    def find_batch(self, batch_id: str) -> Batch | None:
        """Return a batch, whether active or finished, or None if there is no such batch."""
        active = self.catalogue.active_batch(batch_id)
        return active.batch if active else self.batches.find(batch_id)

    def active_batch(self, batch_id: str) -> ActiveBatch | None:
        """Return the batch if it is active, even if this replica has not seen its marker yet."""
        is_new = not self.catalogue.active_batch(batch_id) and self.catalogue.wait_until_loaded()
        if is_new and self.marker(batch_id).size() and (batch := self.batches.find(batch_id)):
            self.catalogue.add_batch(batch)
        return self.catalogue.active_batch(batch_id)

    def records_of(self, entries: Sequence[Entry]) -> list[Job]:
        """Return the records that these entries were made from, without any that have just expired."""

        def read(entry: Entry) -> Job | None:
            with suppress(FileNotFoundError):
                return self.record(entry.id, entry.number)
            return None

        return list(filter(None, self.for_each(read, entries)))

    def for_each(self, request: Callable[[Each], Result], items: Iterable[Each]) -> list[Result]:
        """Make a request of the store for each item, several at once if the store is remote, and return the results."""
        return list((self._readers.map if self.root.is_remote else map)(request, items))

    def change(self, job_id: str, decide: Decision, likely: Job | None = None, marks: bool = False) -> Job | None:
        """Append the record that ``decide`` makes from the latest one, and return it; None if it makes none.

        If another writer appends first, ``decide`` is called again with that writer's record. A recent record that is
        ``likely`` to be the latest saves reading. If it ``marks``, the marker is written before the record.
        """
        current = likely if likely and likely.age < _RECENT else self.latest(job_id)
        while wanted := decide(current):
            if marks:
                self.mark(job_id)
            job = wanted.model_copy(update={"number": current.number + 1, "updated": now()})
            try:
                self._record_file(job_id, job.number).create(job.model_dump_json().encode())
            except FileExistsError:  # a retried write can collide with its own first try
                if self.record(job_id, job.number) != job:
                    current = self.latest(job_id)
                    continue
            return self.catalogue.learn(job)
        return None

    def delete_leftovers(self, job: Job) -> None:
        """Delete the work of each attempt of a job that has ended, and any result in the store but a successful one."""
        for attempt in (job.model_copy(update={"attempt": number}) for number in range(job.attempt + 1)):
            self.work(attempt).delete()
            if job.status != "successful" or attempt.attempt < job.attempt:
                self.of_attempt(attempt, "results").delete()

    def forget(self, job_id: str) -> None:
        """Drop an expired job from memory."""
        self.catalogue.forget(job_id)
        self._stored_record.cache_clear()

    def _read_record(self, job_id: str, number: int) -> Job:
        return Job.model_validate_json(self._record_file(job_id, number).read())

    def _record_file(self, job_id: str, number: int) -> Location:
        return numbered(self.folder(job_id) / "state", number)
