"""The runner, which claims jobs and runs them. Any number of replicas may share one store."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from stillscene.service import telemetry
from stillscene.service.jobs.claim import Claim, is_free
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.store import JobStore
from stillscene.service.jobs.upkeep import Upkeep
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log
from stillscene.workers.cluster.connection import Connection
from stillscene.workers.errors import ClusterLostError, StorageError, one_line
from stillscene.workers.execution.run import Run, Stopped
from stillscene.workers.outputs.writer import OutputExistsError

SMALL_JOB_SECONDS = 30  # a job projected to take at most this many CPU seconds counts as small
_SLOTS = 4  # jobs at once, counted apart for small and large ones so that neither holds up the other
_MOST_IDLE_CLAIMS = 10
_LONGEST_OUTAGE = 3600  # seconds that storage may be down before a job fails
_QUEUED_READS_PER_POLL = 25


class Runner:
    def __init__(self, jobs: JobStore, cluster: Connection, settings: Settings) -> None:
        self.jobs, self.cluster, self.settings = jobs, cluster, settings
        self.upkeep = Upkeep(jobs, settings)
        self.draining, self.wake = threading.Event(), threading.Event()
        self._claims: dict[str, tuple[Claim, threading.Thread]] = {}
        self._turn = 0

    def start(self) -> None:
        for name, step, seconds in (
            ("claims", self._claim_free_jobs, 0.5),
            ("leases", self._renew_leases, 0.1),
            ("upkeep", self.upkeep.step, 1),
        ):
            pause = self.wake if name == "claims" else threading.Event()
            threading.Thread(target=self._repeat, args=(step, pause, seconds), name=name, daemon=True).start()

    def drain(self) -> None:
        """Stop the running jobs and return them to the queue, for another replica or the next start to resume."""
        self.draining.set()
        for claim, _ in (claims := list(self._claims.values())):
            claim.stop.set()
        for _, thread in claims:
            thread.join(20)

    def stop_job(self, job_id: str) -> None:
        if held := self._claims.get(job_id):
            held[0].stop.set()

    def _repeat(self, step: Callable[[], None], pause: threading.Event, seconds: float) -> None:
        while not self.draining.is_set():
            pause.clear()
            try:
                step()
            except Exception as error:
                log(f"{threading.current_thread().name}: {one_line(error)}", is_problem=True)
                time.sleep(1)
            pause.wait(seconds)

    def _renew_leases(self) -> None:
        for claim, _ in list(self._claims.values()):
            if claim.is_due and not claim.stop.is_set():
                with suppress(Stopped):
                    claim.renew()

    def _claim_free_jobs(self) -> None:
        free = sorted(filter(is_free, self._unfinished()), key=lambda job: (-job.priority, job.id))
        for job in free if self.cluster.client else ():
            same_class = [
                claim.job
                for claim, _ in list(self._claims.values())
                if (claim.job.cpu_seconds <= SMALL_JOB_SECONDS) == (job.cpu_seconds <= SMALL_JOB_SECONDS)
            ]
            has_room = sum(other.priority >= job.priority for other in same_class) < _SLOTS
            if (
                has_room
                and job.id not in self._claims
                and not self.draining.is_set()
                and (claim := Claim.take(self.jobs, job.id, self.settings.lease_seconds))
            ):
                thread = threading.Thread(target=self._run_and_record, args=(claim,), name=f"job-{job.id}", daemon=True)
                self._claims[job.id] = claim, thread
                thread.start()

    def _unfinished(self) -> list[Job]:
        """Return the unfinished jobs. New and running ones are read at every poll; a long queue is read in turns."""
        catalogue, found = self.jobs.catalogue, []
        for job_id in self.jobs.active_ids():
            if not catalogue.get(job_id):
                self.upkeep.try_for_job(job_id, partial(self.jobs.find, job_id))
        entries, self._turn = catalogue.unfinished(), self._turn + 1
        for index, entry in enumerate(entries):
            is_due = (
                entry.status != "accepted"
                or (index - self._turn) % math.ceil(len(entries) / _QUEUED_READS_PER_POLL) == 0
            )
            read = partial(self.jobs.find, entry.id) if is_due else partial(self.jobs.record, entry.id, entry.number)
            if job := self.upkeep.try_for_job(entry.id, read):
                found.append(job)
        return found

    def _run_and_record(self, claim: Claim) -> None:
        log("claimed", claim.job.id)
        try:
            outcome = self._outcome(claim)
            while True:
                try:
                    self.upkeep.settle(claim.renew(outcome))
                    break
                except (StorageError, FileNotFoundError):
                    if claim.stop.wait(1):  # the lease will run out by itself
                        break
        except Stopped:
            log("no longer this replica's", claim.job.id)
        except Exception as error:
            log(one_line(error), claim.job.id, is_problem=True)
        finally:
            del self._claims[claim.job.id]
            self.wake.set()

    def _outcome(self, claim: Claim) -> Callable[[Job], Job]:
        """Run the job, and return the change that records how it ended."""
        try:
            if claim.job.idle_claims > _MOST_IDLE_CLAIMS:
                raise OSError(f"{_MOST_IDLE_CLAIMS} replicas in a row stopped while running it")
            for warning in self._run(claim):
                claim.say(f"warning: {warning}")
        except Stopped:
            return lambda job: job.changed(
                "handed back", status="accepted", message="queued", lease=None, idle_claims=0
            )
        except OutputExistsError:
            return lambda job: job.ended("failed", f"{job.output} has since been written: choose another output")
        except Exception as error:
            reason = one_line(error)
            return lambda job: job.ended("failed", reason)
        return lambda job: job.ended("successful", "done")

    def _run(self, claim: Claim) -> list[str]:
        """Run the job's plan, resuming whenever the cluster is lost, and return the report's warnings."""
        job, plan = claim.job, self._wait_for(claim, lambda: self.jobs.plan(claim.job.id))
        while True:
            run = Run(
                plan,
                self.jobs.output(job),
                self.jobs.work(job),
                self._wait_for(claim, lambda: self.cluster.client),
                label=job.id[-8:],
                # Dask runs the more urgent job first and, at equal priority, the much smaller one.
                priority=100 * job.priority - round(math.log2(1 + job.cpu_seconds)),
                patience=_LONGEST_OUTAGE,
                progress=partial(claim.progress, side=plan.chunk),
                say=claim.say,
                check=claim.check,
                before_publishing=claim.renew,
            )
            try:
                warnings = run.finish()["warnings"][len(plan.warnings) :]
            except ClusterLostError as error:
                claim.say(one_line(error))
                claim.stop.wait(0.5)
            else:
                telemetry.PIXELS.inc(plan.result.height * plan.result.width)
                return warnings

    @staticmethod
    def _wait_for(claim: Claim, get: Callable[[], Any]) -> Any:
        """Call ``get`` until it returns a true value, through storage outages, unless the claim is stopped."""
        while True:
            claim.check()
            with suppress(StorageError):
                if found := get():
                    return found
            claim.stop.wait(0.5)
