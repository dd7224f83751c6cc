"""Housekeeping after a job ends: listing it as finished, sending its callback, deleting its work, and expiring it.

Each step can be repeated, so any replica finishes what another left undone.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

import httpx

from stillscene.service import telemetry
from stillscene.service.jobs.documents import results_document, status_document
from stillscene.service.jobs.records import Entry, Job, time_of
from stillscene.service.jobs.store import JobStore
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log
from stillscene.workers.errors import StorageError, one_line

Result = TypeVar("Result")
_CLEANUP_DELAY = 15  # seconds for chunks in flight to land, and for every replica to see the job
_ABANDONED_AFTER = 3600  # seconds that a job may have a marker but no record
_RELOAD_INTERVAL = 300  # seconds between listings of the finished jobs
_CALLBACK_TRIES = 4


class Upkeep:
    def __init__(self, jobs: JobStore, settings: Settings) -> None:
        self.jobs, self.settings = jobs, settings
        self._loaded = -float(_RELOAD_INTERVAL)
        self._callbacks = ThreadPoolExecutor(4, "callback")
        self._settling: set[str] = set()
        self._progress_reported: dict[str, int] = {}

    def try_for_job(self, job_id: str, action: Callable[[], Result]) -> Result | None:
        """Run ``action``, but log any error other than a storage outage: one damaged job must not hold up the rest."""
        try:
            return action()
        except StorageError:
            raise
        except Exception as error:
            log(one_line(error), job_id, is_problem=True)
            return None

    def step(self) -> None:
        if time.monotonic() - self._loaded > _RELOAD_INTERVAL or not self.jobs.catalogue.is_loaded.is_set():
            self.jobs.load_finished()
            self._expire_uploads()
            self._loaded = time.monotonic()
        for job_id in self.jobs.active_ids():
            if not (entry := self.jobs.catalogue.get(job_id)) or entry.status != "accepted":
                self.try_for_job(job_id, partial(self._maintain, job_id))
        oldest = time.time() - self.settings.keep_days * 86400
        for entry in self.jobs.catalogue.newest(lambda entry: 0 < entry.finished < oldest, 100):
            self.try_for_job(entry.id, partial(self._expire, entry))

    def settle(self, job: Job) -> None:
        """List an ended job as finished; then, in the background, delete its work and send its callback."""
        if not job.has_ended or job.id in self._settling:
            return
        log(f"{job.status}: {job.message}", job.id)
        telemetry.ENDED.labels(job.process, job.status).inc()
        if job.finished and job.started:
            telemetry.DURATION.observe((job.finished - job.started).total_seconds())
        (self.jobs.root / "finished" / Entry.of(job).name).write(b"")
        self._progress_reported.pop(job.id, None)
        self._settling.add(job.id)
        self._callbacks.submit(self._finish_settling, job)

    def _finish_settling(self, job: Job) -> None:
        try:
            with suppress(OSError):  # this is tried again before the job's marker is deleted
                self._delete_leftovers(job)
            lines = []
            if url := job.subscriber.get({"successful": "successUri", "failed": "failedUri"}.get(job.status, "")):
                body = (
                    results_document(job, self.jobs, job.base_url)
                    if job.status == "successful"
                    else status_document(job, job.base_url)
                )
                accepted = _post_callback(url, body, _CALLBACK_TRIES)
                lines.append(f"the subscriber {'was told' if accepted else 'did not take the call'}")
            self.jobs.change(
                job.id, lambda latest: latest.changed(*lines, settled=True) if latest.number == job.number else None
            )
        except Exception as error:
            log(one_line(error), job.id, is_problem=True)
        finally:
            self._settling.discard(job.id)

    def _maintain(self, job_id: str) -> None:
        if not (job := self.jobs.find(job_id)):
            if time.time() - time_of(job_id) > _ABANDONED_AFTER and not (self.jobs.folder(job_id) / "state").exists():
                self.jobs.folder(job_id).delete()  # a replica stopped while accepting it
                self.jobs.marker(job_id).delete()
        elif not job.has_ended:
            self._report_progress(job)
        elif not job.settled and job.age > self.settings.lease_seconds:
            self.settle(job)
        elif job.settled and job.age > _CLEANUP_DELAY:
            self._delete_leftovers(job)
            self.jobs.marker(job_id).delete()

    def _report_progress(self, job: Job) -> None:
        """Send the in-progress callback at the start and at each tenth, if this replica runs the job."""
        url, tenths = job.subscriber.get("inProgressUri"), job.progress // 10
        if url and job.lease and job.lease.is_this_process and self._progress_reported.get(job.id) != tenths:
            self._progress_reported[job.id] = tenths
            self._callbacks.submit(_post_callback, url, status_document(job, job.base_url), 1)

    def _delete_leftovers(self, job: Job) -> None:
        self.jobs.work(job).delete()
        if job.status != "successful":
            (self.jobs.folder(job.id) / "results").delete()

    def _expire(self, entry: Entry) -> None:
        """Delete a job from the store. Its entry goes last, so another replica can finish if this one stops."""
        if job := self.jobs.find(entry.id):
            if self.jobs.marker(job.id).exists() and not job.settled:
                return
            self._delete_leftovers(job)
            if job.key:
                (self.jobs.root / "keys" / job.key).delete()
        names = (
            [
                entry.name,
                *(Entry.of(self.jobs.record(entry.id, n)).name for n in range(max(job.number - 3, 0), job.number + 1)),
            ]
            if job
            else [entry.name]
        )
        self.jobs.folder(entry.id).delete()
        self.jobs.marker(entry.id).delete()
        for name in names:
            (self.jobs.root / "finished" / name).delete()
        self.jobs.catalogue.forget(entry.id)
        self.jobs.record.cache_clear()
        log("expired", entry.id)

    def _expire_uploads(self) -> None:
        """Delete uploads a day later than jobs are kept, so that they outlive the jobs submitted with them."""
        uploads = self.jobs.root / "uploads"
        for owner, upload, *_ in (name.split("/") for name in list(uploads.files())):
            if time.time() - time_of(upload) > (self.settings.keep_days + 1) * 86400:
                (uploads / owner / upload).delete()


def _post_callback(url: str, body: object, tries: int) -> bool:
    """POST ``body`` and tell whether it was accepted. A redirect could lead anywhere, so none is followed."""
    for attempt in range(tries):
        time.sleep(2**attempt // 2)
        try:
            with httpx.stream("POST", url, json=body, timeout=5, trust_env=False) as response:
                if response.status_code < 500:
                    return response.is_success
        except (httpx.HTTPError, httpx.InvalidURL):
            continue
    return False
