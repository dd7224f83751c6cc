"""A replica's exclusive claim on a job, kept by renewing a lease in the job's records."""

import secrets
import socket
import threading
from collections.abc import Callable, Collection
from typing import NamedTuple

import psutil

from stillscene.filters.core.geometry import Box
from stillscene.service.jobs.records import Job, Lease, now
from stillscene.service.jobs.store import JobStore
from stillscene.service.settings import Delays
from stillscene.service.telemetry import log
from stillscene.workers.execution.run import Stopped

_RENEWALS_PER_LEASE = 6


class Pace(NamedTuple):
    """The seconds between the records of a running job, and between a replica's looks at them."""

    with_news: float  # when there is progress or a log line to record
    without_news: float
    look: float


def pace_of(job: Job, lease: Lease, delays: Delays) -> Pace:
    """Return a running job's pace. It is slower in a batch, whose many records would be most of the store's load."""
    renewal = lease.seconds / _RENEWALS_PER_LEASE
    if job.batch:
        return Pace(renewal, 2 * renewal, max(1.5 * renewal, delays.poll))
    return Pace(min(delays.poll / 2, renewal), renewal, delays.poll)


def is_free(job: Job) -> bool:
    """Tell whether an unfinished job may be claimed: it has no lease, the lease ran out, or its process here died.

    Clocks decide only when to try. Two replicas cannot both succeed, however wrong their clocks are.
    """
    if job.has_ended or not job.lease:
        return not job.has_ended
    missed_a_renewal = job.age > 1.5 * job.lease.seconds / _RENEWALS_PER_LEASE
    return job.age > job.lease.seconds or (missed_a_renewal and _has_died(job.lease))


def _has_died(lease: Lease) -> bool:
    """Tell whether the lease's process is known to be gone. That can be known only on its own host."""
    if lease.host != socket.gethostname():
        return False
    try:
        process = psutil.Process(lease.pid)
        return abs(process.create_time() - lease.process_start) >= 1.5 or process.status() == psutil.STATUS_ZOMBIE
    except psutil.Error:
        return True


class Claim:
    """A job that this replica holds, with the news for its next record.

    Setting ``stop`` ends its run, and ``released`` is set once the outcome is recorded.
    """

    def __init__(self, jobs: JobStore, job: Job, lease: Lease) -> None:
        self.jobs, self.job, self.lease = jobs, job, lease
        self.stop, self.released = threading.Event(), threading.Event()
        self._side, self._lock = 1, threading.Lock()
        self._chunks: Collection[Box] = ()
        self._lines: list[str] = []

    @classmethod
    def take(cls, jobs: JobStore, job_id: str, seconds: float) -> "Claim | None":
        """Claim a job with a lease of ``seconds``. Return None if the job is not free."""
        this = psutil.Process()
        lease = Lease(
            token=secrets.token_hex(8),
            host=socket.gethostname(),
            pid=this.pid,
            process_start=this.create_time(),
            seconds=seconds,
        )

        def claimed(job: Job) -> Job | None:
            if not is_free(job):
                return None
            line = "taken over from a replica that stopped" if job.lease else "started"
            running = job.changed(line, status="running", message="started", started=job.started or now())
            return running.changed(lease=lease, idle_claims=job.idle_claims + 1)

        job = jobs.change(job_id, claimed, marks=True)
        return cls(jobs, job, lease) if job else None

    def say(self, line: str) -> None:
        """Log a line, and queue it for the job's own log at the next renewal."""
        log(line, self.job.id)
        self._lines.append(line)

    def progress(self, chunks: Collection[Box], side: int) -> None:
        """Remember all ``chunks`` done so far, whose side is ``side`` pixels, for the next renewal."""
        self._chunks, self._side = chunks, side

    @property
    def _done(self) -> str:
        """The bit mask of the finished chunks, in the form of ``Job.done``."""
        indices = (box.top // self._side * self.job.grid[1] + box.left // self._side for box in list(self._chunks))
        return f"{sum(1 << index for index in indices):x}" if self._chunks else self.job.done

    def check(self) -> None:
        """Raise ``Stopped`` if the run should end."""
        if self.stop.is_set():
            raise Stopped

    def is_due(self, delays: Delays) -> bool:
        """Tell whether the lease should be renewed now."""
        has_news = self._lines or int(self.job.done, 16).bit_count() < len(self._chunks) < self.job.chunk_count
        pace = pace_of(self.job, self.lease, delays)
        return self.job.age > (pace.with_news if has_news else pace.without_news)

    def renew(self, then: Callable[[Job], Job] = lambda job: job) -> Job:
        """Append a record with the progress and any change that ``then`` makes, and return it.

        Raises ``Stopped`` if this claim no longer holds the job's lease.
        """
        with self._lock:
            lines, done = list(self._lines), self._done
            count = int(done, 16).bit_count()

            def renewed(job: Job) -> Job | None:
                if job.lease != self.lease:
                    return None
                message = f"{count} of {job.chunk_count} chunks done"
                # Idle claims detect a job that crashes its replicas, which it cannot do while only workers run it.
                is_with_workers = job.is_planned and count < job.chunk_count
                idle_claims = 0 if is_with_workers or done != job.done else job.idle_claims
                return then(job.changed(*lines, done=done, message=message, idle_claims=idle_claims))

            if not (job := self.jobs.change(self.job.id, renewed, likely=self.job)):
                self.stop.set()
                raise Stopped
            del self._lines[: len(lines)]
            self.job = job
            return job
