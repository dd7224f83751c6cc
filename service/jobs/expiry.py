"""Deleting old jobs, batches and uploads. A job's entry goes last, so another replica can finish if this one stops."""

import time
from collections import defaultdict
from functools import cache

from stillscene.service.jobs.ids import is_id, place_in_batch, time_of
from stillscene.service.jobs.records import Entry, Job
from stillscene.service.jobs.reservations import Reservations
from stillscene.service.jobs.store import JobStore
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log, logging_errors
from stillscene.workers.storage.location import Location

_AT_ONCE = 100  # jobs deleted in one step
_DAY = 86_400


class Expiry:
    """The periodic work that loads the list of finished jobs, and deletes what is older than ``keep_days``."""

    def __init__(self, jobs: JobStore, settings: Settings) -> None:
        self._jobs, self._settings = jobs, settings
        self._reload_due = 0.0
        self._listed: dict[str, list[str]] = {}  # the names of each job's stored entries

    def reload_soon(self) -> None:
        """Make the next step list the finished jobs again."""
        self._reload_due = 0

    def step(self) -> None:
        """Reload the finished jobs if that is due, and delete some that are old."""
        oldest, catalogue = self._settings.clock() - self._settings.keep_days * _DAY, self._jobs.catalogue
        if time.monotonic() > self._reload_due:
            self._listed = defaultdict(list)
            for entry in self._jobs.load_finished():
                self._listed[entry.id].append(entry.name)
            self._reload_due = time.monotonic() + self._settings.delays.longest_poll
            with logging_errors("uploads"):
                self._expire_uploads(oldest - _DAY)  # a day longer, to outlive the jobs that were submitted with them

        @cache
        def is_batch_old(batch_id: str) -> bool:
            entries = catalogue.of_batch(batch_id)
            return not catalogue.active_batch(batch_id) and all(each.ended_before(oldest) for each in entries)

        def is_old(entry: Entry) -> bool:
            """Tell whether a job may be deleted. A batch is kept whole, for as long as its last job."""
            if not entry.ended_before(oldest):
                return False
            place = place_in_batch(entry.id)
            return not place or is_batch_old(place.batch_id)

        for entry in catalogue.newest(is_old, _AT_ONCE):
            with logging_errors(entry.id):
                self._expire(entry, oldest)

    def _expire(self, entry: Entry, oldest: float) -> None:
        """Delete all that the store holds of a job, unless its latest record shows that it is still needed."""
        jobs, names = self._jobs, {entry.name, *self._listed.get(entry.id, ())}
        if job := jobs.find(entry.id):
            if self._is_needed(job, oldest):
                return
            if job.batch:
                jobs.batches.delete(job.batch)
            jobs.delete_leftovers(job)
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

    def _is_needed(self, job: Job, oldest: float) -> bool:
        """Tell whether a job was retried, may have a callback to make, or is in a batch that is active."""
        if not job.finished or job.finished.timestamp() > oldest:
            return True
        is_calling = job.subscriber and not job.settled and self._jobs.marker(job.id).exists()
        return bool(is_calling or (job.batch and self._jobs.marker(job.batch).exists()))

    def _expire_uploads(self, oldest: float) -> None:
        uploads = self._jobs.root / "uploads"
        for owner, upload in {tuple(name.split("/")[:2]) for name in uploads.files() if name.count("/") > 1}:
            if is_id(upload) and time_of(upload) < oldest:
                (uploads / owner / upload).delete()
