"""Jobs in object storage.

A job's state is the last of its numbered records, and a record can only be created. Of two replicas that would write
the same number one fails, reads what the other wrote, and decides again. There is no other locking.

    jobs/ID/plan.json, state/NUMBER.json, work/, results/
    active/ID       a marker, from before the first record until the job's work folder is deleted
    finished/ENTRY  see ``Entry``
    keys/DIGEST     the job that an idempotency key made
    uploads/OWNER/ID/NAME
"""

import json
import re
import secrets
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache

from stillscene.filters.core.errors import InputError
from stillscene.service.jobs.catalogue import Catalogue
from stillscene.service.jobs.records import Entry, Job, now
from stillscene.service.refusals import no_such_job
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Location


class JobStore:
    def __init__(self, root: Location) -> None:
        self.root, self.catalogue = root, Catalogue()
        self.record = lru_cache(maxsize=4096)(self._read_record)  # a record never changes
        self._readers = ThreadPoolExecutor(REQUESTS_AT_ONCE * 2, "records")

    def probe(self) -> None:
        """Raise ``InputError`` if the store lets a create-only write replace a file, as some S3 servers do."""
        (file := self.root / "probes" / secrets.token_hex(8)).create(b"first")
        try:
            file.create(b"second")
        except FileExistsError:
            return
        finally:
            file.delete()
        raise InputError(
            f"{self.root} lets a create-only write replace a file, so jobs would not be safe: use a store that "
            "honours If-None-Match"
        )

    def folder(self, job_id: str) -> Location:
        return self.root / "jobs" / job_id

    def output(self, job: Job) -> Location:
        return (
            Location(job.output)
            if job.output
            else self.folder(job.id) / "results" / ("scene.tif" if job.request.format == "cog" else "scene.zarr")
        )

    def work(self, job: Job) -> Location:
        """Return the job's work folder. It is on the output's disk or in its bucket, so that publishing is a move."""
        output = self.output(job)
        return output.parent / f".{output.name}.{job.id}.partial" if job.output else self.folder(job.id) / "work"

    def plan(self, job_id: str) -> Plan:
        return Plan.model_validate_json((self.folder(job_id) / "plan.json").read())

    def active_ids(self) -> set[str]:
        return set((self.root / "active").files())

    def marker(self, job_id: str) -> Location:
        return self.root / "active" / job_id

    def load_finished(self) -> None:
        """Load the finished jobs into the catalogue from file names alone, without reading a record."""
        started = now().timestamp()
        self.catalogue.load(map(Entry.from_name, (self.root / "finished").files()), as_of=started)

    def reserve(self, key: str, job_id: str, digest: str) -> tuple[str, str]:
        """Bind an idempotency ``key`` to a job id and request digest, unless already bound; return its binding."""
        with suppress(FileExistsError):
            (self.root / "keys" / key).create(
                json.dumps({"format_version": 1, "job": job_id, "digest": digest}).encode()
            )
        return self.reserved(key) or (job_id, digest)

    def reserved(self, key: str) -> tuple[str, str] | None:
        """Return the job id and request digest bound to an idempotency ``key``, or None."""
        with suppress(FileNotFoundError):
            found = json.loads((self.root / "keys" / key).read())
            return found["job"], found["digest"]
        return None

    def create(self, job: Job, plan: Plan) -> Job:
        """Store a new job and its plan durably, and return its latest record. Repeating the call does no harm."""
        self.marker(job.id).write(b"")
        for name, content in ("plan.json", plan), (self._record_name(0), job):
            with suppress(FileExistsError):
                (self.folder(job.id) / name).create(content.model_dump_json().encode())
        return self.latest(job.id)

    def find(self, job_id: str) -> Job | None:
        """Return a job's latest record from the store, or None if there is no such job."""
        if not re.fullmatch(r"[0-9a-f]{30}", job_id):
            return None
        entry, job = self.catalogue.get(job_id), None
        number = entry.number if entry else int(max((self.folder(job_id) / "state").files(), default="0")[:8])
        with suppress(FileNotFoundError):
            while True:
                job, number = self.record(job_id, number), number + 1
        if job and job.has_ended and job.age > 60 and not (self.folder(job_id) / self._record_name(job.number)).size():
            return None  # it has expired since it was read
        if job:
            self.catalogue.update_entry(Entry.of(job))
        return job

    def records_of(self, entries: Sequence[Entry]) -> list[Job]:
        def read(entry: Entry) -> Job | None:
            with suppress(FileNotFoundError):  # it has just expired
                return self.record(entry.id, entry.number)
            return None

        return [job for job in (map if self.root.is_local else self._readers.map)(read, entries) if job]

    def latest(self, job_id: str) -> Job:
        if job := self.find(job_id):
            return job
        raise no_such_job(job_id)

    def change(self, job_id: str, decide: Callable[[Job], Job | None]) -> Job | None:
        """Append the record that ``decide`` makes from the latest one, and return it; None if it makes none.

        If another writer appends first, ``decide`` is called again with that writer's record.
        """
        while wanted := decide(current := self.latest(job_id)):
            job = wanted.model_copy(update={"number": current.number + 1, "updated": now()})
            with suppress(FileExistsError):
                (self.folder(job_id) / self._record_name(job.number)).create(job.model_dump_json().encode())
            # A retried write can collide with its own first try, so read the record back to see who won.
            if self.record(job_id, job.number) == job:
                self.catalogue.update_entry(Entry.of(job))
                return job
        return None

    def _read_record(self, job_id: str, number: int) -> Job:
        return Job.model_validate_json((self.folder(job_id) / self._record_name(number)).read())

    @staticmethod
    def _record_name(number: int) -> str:
        return f"state/{number:08}.json"
