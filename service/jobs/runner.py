"""The runner, which claims jobs and runs them. Any number of replicas may share one store."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from stillscene.filters.core.errors import InputError
from stillscene.service import telemetry
from stillscene.service.guards.signing import Signer
from stillscene.service.jobs.admission import Admission
from stillscene.service.jobs.batches.planning import BatchPlanner
from stillscene.service.jobs.batches.records import BatchScene, result_name
from stillscene.service.jobs.claim import Claim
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

_MOST_IDLE_CLAIMS = 10  # a job fails once so many replicas in a row have stopped without its making progress


class Runner:
    """A replica's background threads. Setting ``wake`` makes it look for a job to start at once."""

    def __init__(self, admission: Admission, signer: Signer) -> None:
        jobs, settings = admission.jobs, admission.settings
        self._jobs, self._cluster, self._reservations = jobs, admission.cluster, admission.reservations
        self._delays, self._retries, self._lease_seconds = settings.delays, settings.retries, settings.lease_seconds
        self._claims: dict[str, Claim] = {}
        self._batch_planner, self._turns = BatchPlanner(admission), Turns(jobs.catalogue)
        self.upkeep = Upkeep(jobs, settings, signer, self._claims)
        self.draining, self.wake = threading.Event(), self.upkeep.wake

    def start(self) -> None:
        """Start a thread for each of the steps that repeat until the runner drains."""
        for name, step, polls, waker in (
            ("claims", self._claim_free_jobs, 0.25, self.wake),
            ("leases", self._renew_leases, 0.1, threading.Event()),
            ("upkeep", self.upkeep.step, 1, threading.Event()),
            ("expiry", self.upkeep.expiry.step, 1, threading.Event()),
            ("backlog", self._report_backlog, 1, threading.Event()),
        ):
            threading.Thread(target=self._repeat, args=(step, polls, waker), name=name, daemon=True).start()

    def drain(self) -> None:
        """Stop the running jobs and return them to the queue, for another replica or the next start to resume."""
        if self.draining.is_set():
            return
        self.draining.set()
        claims = list(self._claims.values())
        for claim in claims:
            claim.stop.set()
        for claim in claims:
            claim.released.wait(20)
        self.upkeep.close()

    def _repeat(self, step: Callable[[], None], polls: float, waker: threading.Event) -> None:
        """Call ``step`` again and again, with a pause of so many ``polls`` unless ``waker`` is set."""
        while not self.draining.is_set():
            waker.clear()
            try:
                step()
            except Exception as error:
                log(f"{threading.current_thread().name}: {one_line(error)}", is_problem=True)
                time.sleep(self._delays.poll)
            waker.wait(polls * self._delays.poll)

    def _renew_leases(self) -> None:
        for claim in list(self._claims.values()):
            if claim.is_due(self._delays) and not claim.stop.is_set():
                with suppress(Stopped), logging_errors(claim.job.id):
                    self._jobs.health.despite_fullness(claim.renew)

    def _report_backlog(self) -> None:
        """Report the queue to the scheduler, which adds all running jobs to it and scales the cluster on the sum."""
        queued = self._turns.queued()
        if client := self._cluster.client:
            take_turn(client, f"the queue of {self._jobs.root}", Share("the queue"), queued)
            telemetry.BACKLOG.set(backlog_seconds(client))
        else:
            running = (job for job in self._jobs.catalogue.unfinished_jobs() if job.lease)
            left = sum(job.cpu_seconds * (1 - job.progress / 100) for job in running)
            telemetry.BACKLOG.set(left + queued.tasks * queued.seconds_each)

    def _claim_free_jobs(self) -> None:
        """Claim jobs in their turn while there is room, and start a thread to run each."""
        passed: set[str] = set()
        while self._cluster.client and self.upkeep.knows_the_queue and not self.draining.is_set():
            held = [claim.job for claim in list(self._claims.values())]
            if not (job := self._turns.next(held, self._cluster.capacity.cores, passed)):
                return
            passed.add(job.id)
            with logging_errors(job.id):
                if claim := Claim.take(self._jobs, job.id, self._lease_seconds):
                    self._claims[job.id] = claim
                    threading.Thread(target=self._run_and_record, args=(claim,), name=job.id, daemon=True).start()

    def _run_and_record(self, claim: Claim) -> None:
        log("claimed", claim.job.id)
        try:
            self._record(claim, self._outcome(claim))
        except Stopped:
            log("no longer this replica's", claim.job.id)
        except Exception as error:
            log(one_line(error), claim.job.id, is_problem=True)
        finally:
            del self._claims[claim.job.id]
            claim.released.set()
            self.wake.set()

    def _record(self, claim: Claim, outcome: Callable[[Job], Job]) -> None:
        """Store how a run ended, and try again for as long as the store fails and the claim is not stopped."""
        record, work = partial(claim.renew, outcome), self._jobs.work(claim.job)
        while True:
            with suppress(StorageError, DiskFullError, FileNotFoundError):
                return self.upkeep.settle(self._jobs.health.despite_fullness(record, work.delete))
            # If the ending is stored, upkeep will list it. If the claim is stopped, its lease runs out by itself.
            if claim.job.has_ended or claim.stop.wait(self._delays.poll):
                return None

    def _outcome(self, claim: Claim) -> Callable[[Job], Job]:
        """Run the job, and return the change that records how it ended."""
        try:
            if claim.job.idle_claims > _MOST_IDLE_CLAIMS:
                raise OSError(f"{_MOST_IDLE_CLAIMS} replicas in a row stopped while running it")
            for warning in self._run(claim):
                claim.say(f"warning: {warning}")
        except Stopped:
            queued = {"status": "accepted", "message": "queued", "lease": None, "idle_claims": 0}
            return lambda job: job.changed("handed back", **queued)
        except OutputExistsError:
            return lambda job: job.ended("failed", f"{job.output} has since been written: choose another output")
        except Exception as error:
            reason = str(error) if isinstance(error, RefusalError) else one_line(error)
            return lambda job: job.ended("failed", reason)
        return lambda job: job.ended("successful", "done")

    def _run(self, claim: Claim) -> list[str]:
        """Run the job's plan, resuming whenever the cluster is lost, and return the report's warnings."""
        plan, scene = self._retries.call(lambda: self._plan(claim), check=claim.check)
        job = claim.job

        def before_publishing() -> None:
            self._reserve(job)
            claim.renew()

        self._retries.call(lambda: self._reserve(job), check=claim.check)
        while True:
            claim.check()
            if not (client := self._cluster.client):
                claim.stop.wait(self._delays.poll / 2)
                continue
            run = Run(
                plan,
                self._jobs.output(job),
                self._jobs.work(job),
                client,
                overwrite=not job.output,  # nobody else writes in the job's own folder
                label=(job.batch or job.id)[-8:],  # Dask never forgets a name
                share=lambda: Share(job.owner, claim.job.priority, claim.job.urgency),
                origin=_origin(job, scene),
                retries=self._retries,
                progress=partial(claim.progress, side=plan.chunk),
                say=claim.say,
                check=claim.check,
                before_publishing=before_publishing,
            )
            try:
                warnings = run.finish()["warnings"][len(plan.warnings) :]
            except ClusterLostError as error:
                claim.say(one_line(error))
                claim.stop.wait(self._delays.poll / 2)
            else:
                telemetry.PIXELS.inc(plan.result.height * plan.result.width)
                return warnings

    def _plan(self, claim: Claim) -> tuple[Plan, BatchScene | None]:
        claim.check()
        return self._batch_planner.plan(claim) if claim.job.batch else (self._jobs.plan(claim.job.id), None)

    def _reserve(self, job: Job) -> None:
        """Reserve the output that a job's owner chose, if any. Raises ``InputError`` if another job holds it."""
        if job.output:
            try:
                self._reservations.reserve(Location(job.output), job.id)
            except RefusalError as error:
                raise InputError(str(error)) from None


def _origin(job: Job, scene: BatchScene | None) -> Origin:
    """Return the id of a job's STAC item, and the addresses that it is derived from."""
    sources = tuple(each.url for each in job.request.locations)
    if scene and scene.item:  # name the item's own address, never our copy; with none, its assets are named
        sources = (scene.item["home"],) if scene.item["home"] else ()
    return Origin(result_name(job.request.scene, job.id) if job.name == "scene" else job.name, sources)
