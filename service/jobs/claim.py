"""A replica's exclusive claim on a job, kept by renewing a lease in the job's records."""

import math
import secrets
import socket
import threading
from collections.abc import Callable, Collection

import psutil

from stillscene.filters.core.geometry import Box
from stillscene.service.jobs.records import Job, Lease, now
from stillscene.service.jobs.store import JobStore
from stillscene.service.telemetry import log
from stillscene.workers.execution.run import Stopped

RENEWALS_PER_LEASE = 6


def is_free(job: Job) -> bool:
    """Tell whether an unfinished job may be claimed: it has no lease, the lease ran out, or its process here died.

    Clocks decide only when to try. Two replicas cannot both succeed, however wrong their clocks are.
    """
    if job.has_ended or not job.lease:
        return not job.has_ended
    missed_a_renewal = job.age > 1.5 * job.lease.seconds / RENEWALS_PER_LEASE
    return job.age > job.lease.seconds or (
        missed_a_renewal and job.lease.host == socket.gethostname() and not _is_alive(job.lease)
    )


def _is_alive(lease: Lease) -> bool:
    try:
        process = psutil.Process(lease.pid)
        return abs(process.create_time() - lease.process_start) < 1.5 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


class Claim:
    def __init__(self, jobs: JobStore, job: Job, lease: Lease) -> None:
        self.jobs, self.job, self.lease = jobs, job, lease
        self.stop = threading.Event()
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
            line = "taken over from a replica that stopped" if job.lease else "started"
            changes = {
                "status": "running",
                "message": "started",
                "started": job.started or now(),
                "idle_claims": job.idle_claims + 1,
            }
            if not is_free(job):
                return None
            jobs.mark(job_id)
            return job.changed(line, lease=lease, **changes)

        job = jobs.change(job_id, claimed)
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
        """The finished chunks make this bit mask, in the form of ``Job.done``."""
        bits = (1 << box.top // self._side * self.job.grid[1] + box.left // self._side for box in list(self._chunks))
        return f"{sum(bits):x}" if self._chunks else self.job.done

    def check(self) -> None:
        if self.stop.is_set():
            raise Stopped

    @property
    def is_due(self) -> bool:
        """The lease should be renewed now. That is sooner when there is progress or a log line to record."""
        has_news = self._lines or int(self.job.done, 16).bit_count() < len(self._chunks) < math.prod(self.job.grid)
        seconds = self.lease.seconds / RENEWALS_PER_LEASE
        if self.job.batch:  # many of them wait for a core at once, and their records would be most of the store's load
            return self.job.age > seconds * (1 if has_news else 2)
        return self.job.age > (min(0.5, seconds) if has_news else seconds)

    def renew(self, then: Callable[[Job], Job] = lambda job: job) -> Job:
        """Append a record with the progress and any change that ``then`` makes.

        Raises ``Stopped`` if this claim no longer holds the job's lease.
        """
        with self._lock:
            lines, done = list(self._lines), self._done

            def renewed(job: Job) -> Job | None:
                if job.lease != self.lease:
                    return None
                message = f"{int(done, 16).bit_count()} of {job.grid[0] * job.grid[1]} chunks done"
                # While the workers have it, a job cannot be what stops its replicas.
                is_with_workers = job.is_planned and int(done, 16).bit_count() < math.prod(job.grid)
                idle_claims = 0 if is_with_workers or done != job.done else job.idle_claims
                return then(job.changed(*lines, done=done, message=message, idle_claims=idle_claims))

            if not (job := self.jobs.change(self.job.id, renewed, likely=self.job)):
                self.stop.set()
                raise Stopped
            del self._lines[: len(lines)]
            self.job = job
            return job
