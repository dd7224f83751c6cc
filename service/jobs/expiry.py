"""Deleting old jobs, batches and uploads. A job's entry goes last, so another replica can finish if this one stops."""

import time
from collections import defaultdict

from stillscene.service.jobs.ids import is_id, place_in_batch, time_of
from stillscene.service.jobs.records import Entry, Job
from stillscene.service.jobs.reservations import Reservations
from stillscene.service.jobs.store import JobStore
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log, logging_errors
from stillscene.workers.storage.location import Location

_RELOAD_INTERVAL = 300  # seconds between listings of the finished jobs
_AT_ONCE = 100


def delete_leftovers(jobs: JobStore, job: Job) -> None:
    """Deletes the work of a job that has ended and, unless it was successful, its results in the store."""
    for attempt in (job.model_copy(update={"attempt": number}) for number in range(job.attempt + 1)):
        jobs.work(attempt).delete()
        if job.status != "successful" or attempt.attempt < job.attempt:
            jobs.own(attempt, "results").delete()


class Expiry:
    def __init__(self, jobs: JobStore, settings: Settings) -> None:
        self._jobs, self._settings = jobs, settings
        self._loaded = -float(_RELOAD_INTERVAL)
        self._listed: dict[str, list[str]] = {}  # the stored entries of each job

    def reload_soon(self) -> None:
        self._loaded = -float(_RELOAD_INTERVAL)

    def step(self) -> None:
        if time.monotonic() - self._loaded > _RELOAD_INTERVAL:
            self._listed = defaultdict(list)
            for entry in self._jobs.load_finished():
                self._listed[entry.id].append(entry.name)
            self._loaded = time.monotonic()
            with logging_errors("uploads"):
                self._expire_uploads()
        oldest, kept = time.time() - self._settings.keep_days * 86400, dict[str, bool]()

        def is_old(entry: Entry) -> bool:
            """A batch is kept whole, for as long as its last job."""
            if not 0 < entry.finished < oldest or not (place := place_in_batch(entry.id)):
                return 0 < entry.finished < oldest
            if place[0] not in kept:
                kept[place[0]] = not all(0 < each.finished < oldest for each in self._jobs.catalogue.of_batch(place[0]))
            return not kept[place[0]] and place[0] not in self._jobs.batches.active

        for entry in self._jobs.catalogue.newest(is_old, _AT_ONCE):
            with logging_errors(entry.id):
                self._expire(entry, oldest)

    def _expire(self, entry: Entry, oldest: float) -> None:
        jobs, names = self._jobs, {entry.name, *self._listed.get(entry.id, ())}
        if job := jobs.find(entry.id):
            is_calling = job.subscriber and not job.settled and jobs.marker(job.id).exists()
            if not job.finished or job.finished.timestamp() > oldest or is_calling:
                return
            if job.batch:
                if jobs.marker(job.batch).exists():
                    return
                jobs.batches.delete(job.batch)
            delete_leftovers(jobs, job)
            if job.output:
                Reservations(jobs, self._settings.output_roots).release(Location(job.output), job.id)
            if job.key:
                (jobs.root / "keys" / job.key).delete_file()
            names |= {Entry.of(jobs.record(job.id, number)).name for number in job.endings}
        jobs.folder(entry.id).delete()
        jobs.marker(entry.id).delete_file()
        for name in names:
            (jobs.root / "finished" / name).delete_file()
        jobs.forget(entry.id)
        log("expired", entry.id)

    def _expire_uploads(self) -> None:
        """Uploads are kept a day longer than jobs, so that they outlive the jobs submitted with them."""
        uploads, oldest = self._jobs.root / "uploads", time.time() - (self._settings.keep_days + 1) * 86400
        for owner, upload in {(*name.split("/")[:2],) for name in uploads.files() if name.count("/") > 1}:
            if is_id(upload) and time_of(upload) < oldest:
                (uploads / owner / upload).delete()
