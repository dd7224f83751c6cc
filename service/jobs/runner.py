"""The runner, which claims jobs and runs them. Any number of replicas may share one store."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.service import telemetry
from stillscene.service.guards.signing import Signer
from stillscene.service.jobs.admission import Admission
from stillscene.service.jobs.batch_planning import BatchPlanner
from stillscene.service.jobs.batch_upkeep import BatchUpkeep
from stillscene.service.jobs.batches import BatchScene, result_name
from stillscene.service.jobs.callbacks import Callbacks
from stillscene.service.jobs.claim import Claim
from stillscene.service.jobs.expiry import Expiry
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.turns import Turns
from stillscene.service.jobs.upkeep import Upkeep
from stillscene.service.refusals import RefusalError
from stillscene.service.telemetry import log, logging_errors
from stillscene.workers.cluster.ledger import Share, backlog_seconds, take_turn
from stillscene.workers.errors import ClusterLostError, DiskFullError, StorageError, one_line
from stillscene.workers.execution.run import Run, Stopped
from stillscene.workers.outputs.writer import OutputExistsError
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.stac import Origin
from stillscene.workers.storage.location import Location

_MOST_IDLE_CLAIMS = 10
_LONGEST_OUTAGE = 3600  # seconds that storage may be down before a job fails


class Runner:
    def __init__(self, admission: Admission, signer: Signer) -> None:
        self.admission, self.jobs = admission, admission.jobs
        self.cluster, self.settings = admission.cluster, admission.settings
        self.draining, self.wake = threading.Event(), threading.Event()
        self._claims: dict[str, tuple[Claim, threading.Thread]] = {}
        self._batch_planner = BatchPlanner(admission)
        self._turns, self._expiry = Turns(self.jobs), Expiry(self.jobs, self.settings)
        self.batches = BatchUpkeep(self.jobs, self._turns, self._expiry, self.after_change)
        self._upkeep = Upkeep(self.jobs, self.batches, Callbacks(self.jobs, signer), self._expiry, self._claims)
        self._upkeep.on_news = self.wake.set

    def start(self) -> None:
        for name, step, seconds in (
            ("claims", self._claim_free_jobs, 0.25),
            ("leases", self._renew_leases, 0.1),
            ("upkeep", self._upkeep.step, 1),
            ("expiry", self._expiry.step, 1),
            ("backlog", self._report_backlog, 1),
        ):
            pause = self.wake if name == "claims" else threading.Event()
            threading.Thread(target=self._repeat, args=(step, pause, seconds), name=name, daemon=True).start()

    def drain(self) -> None:
        """Stop the running jobs and return them to the queue, for another replica or the next start to resume."""
        if self.draining.is_set():
            return
        self.draining.set()
        for claim, _ in (claims := list(self._claims.values())):
            claim.stop.set()
        for _, thread in claims:
            thread.join(20)
        self._upkeep.close()

    def after_change(self, job: Job) -> None:
        """Act on a job that has just been dismissed or retried."""
        if job.has_ended:
            self.stop_job(job.id)
            self._upkeep.settle(job)
        self.wake.set()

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
                with suppress(Stopped), logging_errors(claim.job.id):
                    self.jobs.health.despite_fullness(claim.renew)

    def _report_backlog(self) -> None:
        """The scheduler knows the running jobs of all replicas. With the queue, that is what the cluster scales on."""
        queued = self._turns.queued()
        if client := self.cluster.client:
            take_turn(client, f"the queue of {self.jobs.root}", Share("the queue"), queued)
            telemetry.BACKLOG.set(backlog_seconds(client))
        else:
            running = (job for job in list(self.jobs.unfinished.values()) if job.lease)
            left = sum(job.cpu_seconds * (1 - job.progress / 100) for job in running)
            telemetry.BACKLOG.set(left + queued.tasks * queued.seconds_each)

    def _claim_free_jobs(self) -> None:
        passed: set[str] = set()
        while self.cluster.client and self._upkeep.knows_the_queue and not self.draining.is_set():
            held = [claim.job for claim, _ in list(self._claims.values())]
            if not (job := self._turns.next(held, self.cluster.capacity.cores, passed)):
                return
            passed.add(job.id)
            with logging_errors(job.id):
                if claim := Claim.take(self.jobs, job.id, self.settings.lease_seconds):
                    thread = threading.Thread(target=self._run_and_record, args=(claim,), name=job.id, daemon=True)
                    self._claims[job.id] = claim, thread
                    thread.start()

    def _run_and_record(self, claim: Claim) -> None:
        log("claimed", claim.job.id)
        try:
            outcome = self._outcome(claim)
            record = partial(claim.renew, outcome)
            while True:
                try:
                    self._upkeep.settle(self.jobs.health.despite_fullness(record, self.jobs.work(claim.job).delete))
                    break
                except (StorageError, DiskFullError, FileNotFoundError):
                    if claim.job.has_ended or claim.stop.wait(1):  # upkeep lists it, or the lease runs out by itself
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
            reason = str(error) if isinstance(error, RefusalError) else one_line(error)
            return lambda job: job.ended("failed", reason)
        return lambda job: job.ended("successful", "done")

    def _run(self, claim: Claim) -> list[str]:
        """Run the job's plan, resuming whenever the cluster is lost, and return the report's warnings."""
        (plan, scene), job = self._wait_for(claim, lambda: self._plan(claim)), claim.job
        scenes = tuple(each.url for each in job.request.locations)
        if scene and scene.item:  # our copy of it means nothing to others; without its own address, its assets count
            scenes = (scene.item["home"],) if scene.item["home"] else ()

        def before_publishing() -> None:
            self._reserve(job)
            claim.renew()

        self._wait_for(claim, lambda: self._reserve(job))
        while True:
            run = Run(
                plan,
                self.jobs.output(job),
                self.jobs.work(job),
                self._wait_for(claim, lambda: self.cluster.client),
                overwrite=not job.output,  # nobody else writes in the job's own folder
                label=(job.batch or job.id)[-8:],  # Dask never forgets a name
                share=lambda: Share(job.owner, claim.job.priority, claim.job.urgency),
                origin=Origin(result_name(job.request.scene, job.id) if job.name == "scene" else job.name, scenes),
                patience=_LONGEST_OUTAGE,
                progress=partial(claim.progress, side=plan.chunk),
                say=claim.say,
                check=claim.check,
                before_publishing=before_publishing,
            )
            try:
                warnings = run.finish()["warnings"][len(plan.warnings) :]
            except ClusterLostError as error:
                claim.say(one_line(error))
                claim.stop.wait(0.5)
            else:
                telemetry.PIXELS.inc(plan.result.height * plan.result.width)
                return warnings

    def _plan(self, claim: Claim) -> tuple[Plan, BatchScene | None]:
        return self._batch_planner.plan(claim) if claim.job.batch else (self.jobs.plan(claim.job.id), None)

    def _reserve(self, job: Job) -> bool:
        if job.output:
            try:
                self.admission.reservations.reserve(Location(job.output), job.id)
            except RefusalError as error:
                raise InputError(str(error)) from None
        return True

    @staticmethod
    def _wait_for(claim: Claim, get: Callable[[], Any]) -> Any:
        """Call ``get`` until it returns a true value, through storage outages, unless the claim is stopped."""
        deadline = time.monotonic() + _LONGEST_OUTAGE
        while True:
            claim.check()
            try:
                if found := get():
                    return found
            except StorageError:
                if time.monotonic() > deadline:
                    raise
            claim.stop.wait(0.5)
