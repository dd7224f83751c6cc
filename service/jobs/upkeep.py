"""Looking after the active jobs: following what other replicas do with them, and tidying up when they end.

Each step can be repeated, so any replica finishes what another left undone.
"""

import time
from collections.abc import Callable, Container
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from stillscene.service import telemetry
from stillscene.service.jobs.batch_upkeep import BatchUpkeep
from stillscene.service.jobs.callbacks import Callbacks
from stillscene.service.jobs.expiry import Expiry, delete_leftovers
from stillscene.service.jobs.ids import is_batch_id, is_too_old_to_appear
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.store import JobStore
from stillscene.service.telemetry import log, logging_errors

_CLEANUP_DELAY = 15  # seconds for chunks in flight to land, and for every replica to see the job
_SOON, _SELDOM = 1.0, 300.0  # seconds between looks


@dataclass
class _Watch:
    version: str | None  # of the marker
    changed: float = field(default_factory=time.monotonic)
    due: float = 0
    is_busy: bool = False
    calls_due: float = 0
    is_calling: bool = False
    told: tuple[int, int, bool] | None = None  # the last news of which nothing is left to tell
    listed: Job | None = None  # the ending that this replica has listed as finished


def _news_of(job: Job) -> tuple[int, int, bool]:
    return len(job.endings), job.progress // 10, job.has_ended


class Upkeep:
    def __init__(
        self, jobs: JobStore, batches: BatchUpkeep, callbacks: Callbacks, expiry: Expiry, held: Container[str]
    ) -> None:
        self._jobs, self._batches, self._callbacks, self._expiry, self._held = jobs, batches, callbacks, expiry, held
        self._watches: dict[str, _Watch] = {}
        self._lookers, self._callers = ThreadPoolExecutor(8, "upkeep"), ThreadPoolExecutor(32, "callback")
        self._polled = time.monotonic()
        self.knows_the_queue = False  # until then, the wrong job could be started first
        self.on_news: Callable[[], None] = lambda: None

    def close(self) -> None:
        for pool in self._lookers, self._callers:
            pool.shutdown(wait=False, cancel_futures=True)

    def step(self) -> None:
        if not self._jobs.catalogue.is_loaded.is_set():
            return
        markers, moment = self._jobs.markers(), time.monotonic()
        if moment - self._polled > _CLEANUP_DELAY / 2:  # whole jobs may have come and gone unseen
            self._expiry.reload_soon()
        self._polled = moment
        # What is known to be unfinished and has no marker was finished elsewhere. One more look tells.
        for some_id in {
            *markers,
            *self._jobs.unfinished.copy(),
            *self._jobs.batches.active.copy(),
            *self._watches.copy(),
        }:
            watch = self._watches.setdefault(some_id, _Watch(version := markers.get(some_id)))
            if watch.version != version:
                watch.version, watch.changed, watch.due = version, moment, 0
            if not version and not watch.is_busy and moment - watch.changed > _SOON and self._is_over(some_id):
                del self._watches[some_id]
            elif watch.due <= moment and not watch.is_busy:
                watch.is_busy, watch.due = True, moment + 5 * _SOON  # unless the look succeeds
                self._lookers.submit(self._look, some_id, watch, watch.changed)
        while not self.knows_the_queue:
            time.sleep(0.02)
            self.knows_the_queue = not any(watch.is_busy for watch in list(self._watches.values()))
        time.sleep(min(len(markers) / 5000, 2))  # so many markers must not take all of a replica's time

    def _is_over(self, some_id: str) -> bool:
        return some_id not in self._jobs.unfinished and some_id not in self._jobs.batches.active

    def settle(self, job: Job) -> None:
        """Lists a job that this replica has just ended as finished. The rest follows in the background."""
        if not job.has_ended:
            return
        log(f"{job.status}: {job.message}", job.id)
        telemetry.ENDED.labels(job.process, job.status).inc()
        if job.finished and job.started and len(job.endings) == 1:
            telemetry.DURATION.observe((job.finished - job.started).total_seconds())
        watch = self._watches.setdefault(job.id, _Watch(None))
        if job.status != "successful" or job.output or not job.is_small:
            self._lookers.submit(self._delete_leftovers, job)
        self._jobs.list_as_finished(job)
        watch.listed = job
        self._call(job, watch)

    def _delete_leftovers(self, job: Job) -> None:
        with suppress(Exception):  # this is done again before the job's marker is deleted
            delete_leftovers(self._jobs, job)

    def _look(self, some_id: str, watch: _Watch, changed: float) -> None:
        try:
            with logging_errors(some_id):
                since = time.monotonic() - changed
                if is_batch_id(some_id):
                    pause = self._batches.attend(some_id, bool(watch.version), changed)
                else:
                    pause = self._attend(some_id, watch, since)
                if watch.changed == changed:
                    watch.due = time.monotonic() + pause
        finally:
            watch.is_busy = False

    def _attend(self, job_id: str, watch: _Watch, since: float) -> float:
        """Gives the seconds until the next look. A marker is written before its record, so the first follow closely."""
        jobs, later = self._jobs, min(max(since, _SOON / 2), _SELDOM)
        known = jobs.unfinished.get(job_id) if job_id in self._held else None
        if watch.listed and watch.listed.age < _CLEANUP_DELAY and since > watch.listed.age:
            known = watch.listed
        if not (job := known or jobs.find(job_id)):
            jobs.unfinished.pop(job_id, None)
            if is_too_old_to_appear(job_id) and not (jobs.folder(job_id) / "state").exists():
                jobs.folder(job_id).delete()  # a replica stopped while accepting it
                jobs.marker(job_id).delete_file()
            return later
        if job.has_ended:
            return self._attend_ended(job, watch) if watch.version else _SELDOM
        if job_id in self._held:
            self._call(job, watch)
        elif not job.lease:
            self.on_news()
        if job.lease and job.batch:  # there are many of them, and nobody watches one
            return max(job.lease.seconds / 4, _SOON)
        return _SOON if job.lease else later

    def _attend_ended(self, job: Job, watch: _Watch) -> float:
        jobs, is_own = self._jobs, watch.listed is not None and watch.listed.endings == job.endings
        wait = _CLEANUP_DELAY * (1 if is_own else 1.5) - job.age  # the replica that ended it goes first
        if job.subscriber and (is_own or job.age > 3 * _SOON):
            self._call(job, watch)
        if job.subscriber and watch.told != _news_of(job):
            return min(max(watch.calls_due - time.monotonic(), _SOON / 2), _SELDOM)
        if wait > 0:
            return wait
        delete_leftovers(jobs, job)
        if not is_own:
            ending = jobs.record(job.id, job.endings[-1]) if job.endings else job
            jobs.health.despite_fullness(lambda: jobs.list_as_finished(ending))
        jobs.marker(job.id).delete_file()
        if (latest := jobs.find(job.id)) and latest.number != job.number:  # it was retried or dismissed just now
            jobs.mark(job.id)
        return _SELDOM

    def _call(self, job: Job, watch: _Watch) -> None:
        """A subscriber may be slow, so it is called by other threads."""
        if not job.subscriber or watch.told == _news_of(job) or watch.is_calling or watch.calls_due > time.monotonic():
            return

        def call() -> None:
            try:
                with logging_errors(job.id):
                    wait = self._callbacks.attend(job)
                    watch.calls_due = time.monotonic() + (wait or 0)
                    watch.told = _news_of(job) if wait is None else None
            finally:
                watch.is_calling = False

        watch.is_calling = True
        self._callers.submit(call)
