"""Looking after the active jobs: following what other replicas do with them, and tidying up when they end.

Each step can be repeated, so any replica finishes what another left undone.
"""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from stillscene.service import telemetry
from stillscene.service.guards.signing import Signer
from stillscene.service.jobs.batches.upkeep import BatchUpkeep
from stillscene.service.jobs.callbacks import Callbacks
from stillscene.service.jobs.claim import Claim, pace_of
from stillscene.service.jobs.expiry import Expiry
from stillscene.service.jobs.ids import is_batch_id, is_too_old_to_appear
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.store import JobStore
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log, logging_errors


@dataclass
class _Watch:
    """How this replica follows one job or batch. Times are those of ``time.monotonic``."""

    version: str | None  # of the marker; None if there is no marker
    changed: float = field(default_factory=time.monotonic)  # when that version was first seen
    look_due: float = 0
    is_looking: bool = False
    call_due: float = 0
    is_calling: bool = False
    told: tuple[int, int, bool] | None = None  # the ``_news_of`` the job when no callback was left to make
    listed: Job | None = None  # the ending that this replica has listed as finished


def _news_of(job: Job) -> tuple[int, int, bool]:
    """Return the parts of a job's state whose change calls for a callback."""
    return len(job.endings), job.progress // 10, job.has_ended


class Upkeep:
    """A replica's watch on the markers. ``held`` has its claims by job id, and it sets ``wake`` for a queued job."""

    def __init__(self, jobs: JobStore, settings: Settings, signer: Signer, held: Mapping[str, Claim]) -> None:
        self._jobs, self._clock, self._delays, self._held = jobs, settings.clock, settings.delays, held
        self.wake, self.expiry = threading.Event(), Expiry(jobs, settings)
        self.batches = BatchUpkeep(jobs, settings, self.expiry, self.after_change)
        self._callbacks = Callbacks(jobs, signer, settings)
        self._watches: dict[str, _Watch] = {}
        self._lookers, self._callers = ThreadPoolExecutor(8, "upkeep"), ThreadPoolExecutor(32, "callback")
        self._polled = time.monotonic()
        self.knows_the_queue = False  # until then, the wrong job could be started first

    def close(self) -> None:
        for pool in self._lookers, self._callers:
            pool.shutdown(wait=False, cancel_futures=True)

    def step(self) -> None:
        """List the markers, and start a look at each job or batch that has changed or is due for one."""
        if not self._jobs.catalogue.wait_until_loaded():
            return
        markers, moment = self._jobs.markers(), time.monotonic()
        if moment - self._polled > self._delays.cleanup / 2:  # whole jobs may have come and gone unseen
            self.expiry.reload_soon()
        self._polled = moment
        # A job that is known as unfinished and has no marker was finished elsewhere. One more look confirms it.
        active = {*markers, *self._jobs.catalogue.active_ids()}
        for some_id in {*active, *self._watches.copy()}:
            self._follow(some_id, markers.get(some_id), some_id in active, moment)
        while not self.knows_the_queue:
            time.sleep(0.02)
            self.knows_the_queue = not any(watch.is_looking for watch in list(self._watches.values()))
        time.sleep(min(len(markers) / 5000, 2))  # listing many markers must not take all of a replica's time

    def _follow(self, some_id: str, version: str | None, is_active: bool, moment: float) -> None:
        """Note a marker's version, and start a look if one is due. Drop the watch when nothing is left to follow."""
        watch = self._watches.setdefault(some_id, _Watch(version))
        if watch.version != version:
            watch.version, watch.changed, watch.look_due = version, moment, 0
        if watch.is_looking:
            return
        if not is_active and moment - watch.changed > self._delays.poll:
            del self._watches[some_id]
        elif watch.look_due <= moment:
            watch.is_looking, watch.look_due = True, moment + 5 * self._delays.poll  # unless the look succeeds
            self._lookers.submit(self._look, some_id, watch, watch.changed)

    def after_change(self, job: Job) -> None:
        """Act on a job that has just been dismissed, retried or given a new priority."""
        if job.has_ended and (claim := self._held.get(job.id)):
            claim.stop.set()
        self.settle(job)
        self.wake.set()

    def settle(self, job: Job) -> None:
        """List a job as finished, if this replica has just ended it. Cleanup and callbacks follow in the background."""
        if not job.has_ended:
            return
        log(f"{job.status}: {job.message}", job.id)
        telemetry.ENDED.labels(job.process, job.status).inc()
        if job.finished and job.started and len(job.endings) == 1:
            telemetry.DURATION.observe((job.finished - job.started).total_seconds())
        watch = self._watches.setdefault(job.id, _Watch(None))
        if job.status != "successful" or job.output or not job.is_small:
            self._lookers.submit(self._jobs.delete_leftovers, job)  # if this fails, ``_attend_ended`` does it
        self._jobs.list_as_finished(job)
        watch.listed = job
        self._call(job, watch)

    def _look(self, some_id: str, watch: _Watch, changed: float) -> None:
        with logging_errors(some_id):
            if is_batch_id(some_id):
                pause = self.batches.attend(some_id, bool(watch.version), changed)
            else:
                pause = self._attend(some_id, watch, time.monotonic() - changed)
            if watch.changed == changed:
                watch.look_due = time.monotonic() + pause
        watch.is_looking = False

    def _attend(self, job_id: str, watch: _Watch, unchanged: float) -> float:
        """Act on a job whose marker has been ``unchanged`` for so many seconds. Return the seconds to the next look.

        A marker is written before its record, so the looks follow closely after a change, and then back off.
        """
        if not (job := self._known_record(job_id, watch, unchanged) or self._jobs.find(job_id)):
            self._drop_if_abandoned(job_id)
        elif job.has_ended:
            return self._attend_ended(job, watch) if watch.version else self._delays.longest_poll
        elif job_id in self._held:
            self._call(job, watch)
        elif not job.lease:
            self.wake.set()
        return pace_of(job, job.lease, self._delays).look if job and job.lease else self._bounded(unchanged)

    def _known_record(self, job_id: str, watch: _Watch, unchanged: float) -> Job | None:
        """Return a job's latest record if this replica wrote it, which saves reading the store."""
        if watch.listed and watch.listed.age < min(self._delays.cleanup, unchanged):
            return watch.listed
        return self._jobs.catalogue.unfinished_job(job_id) if job_id in self._held else None

    def _drop_if_abandoned(self, job_id: str) -> None:
        """Stop following a job with no record. In time, delete what a replica left when it stopped accepting it."""
        self._jobs.catalogue.deactivate(job_id)
        if is_too_old_to_appear(job_id, self._clock()) and not (self._jobs.folder(job_id) / "state").exists():
            self._jobs.folder(job_id).delete()
            self._jobs.marker(job_id).delete_file()

    def _attend_ended(self, job: Job, watch: _Watch) -> float:
        """Make an ended job's callbacks, then clean up and delete its marker. Return the seconds to the next look."""
        jobs, is_own = self._jobs, watch.listed is not None and watch.listed.endings == job.endings
        wait = self._delays.cleanup * (1 if is_own else 1.5) - job.age  # the replica that ended it goes first
        if is_own or job.age > 3 * self._delays.poll:
            self._call(job, watch)
        if job.subscriber and watch.told != _news_of(job):
            return self._bounded(watch.call_due - time.monotonic())
        if wait > 0:
            return wait
        jobs.delete_leftovers(job)
        if not is_own:
            ending = jobs.record(job.id, job.endings[-1]) if job.endings else job
            jobs.health.despite_fullness(lambda: jobs.list_as_finished(ending))
        jobs.marker(job.id).delete_file()
        if (latest := jobs.find(job.id)) and latest.number != job.number:  # it was retried or dismissed just now
            jobs.mark(job.id)
        return self._delays.longest_poll

    def _bounded(self, pause: float) -> float:
        return min(max(pause, self._delays.poll / 2), self._delays.longest_poll)

    def _call(self, job: Job, watch: _Watch) -> None:
        """Start the job's callbacks if any is due. They have their own threads, since a subscriber may be slow."""
        if not job.subscriber or watch.told == _news_of(job) or watch.is_calling or watch.call_due > time.monotonic():
            return

        def call() -> None:
            with logging_errors(job.id):
                wait = self._callbacks.attend(job)
                watch.call_due = time.monotonic() + self._bounded(wait) if wait else 0
                watch.told = _news_of(job) if wait is None else None
            watch.is_calling = False

        watch.is_calling = True
        self._callers.submit(call)
