"""The parts of a running service, as a dependency for the routes."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from stillscene.service.guards.access import Caller, Gate
from stillscene.service.guards.signing import Signer
from stillscene.service.jobs.admission import Admission
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.runner import Runner
from stillscene.service.jobs.store import JobStore
from stillscene.service.refusals import RefusalError, no_such_job, still_loading, unavailable
from stillscene.service.settings import Settings
from stillscene.workers.cluster.connection import Connection


@dataclass(frozen=True)
class Service:
    """The parts of one replica."""

    settings: Settings
    jobs: JobStore
    cluster: Connection
    admission: Admission
    runner: Runner
    gate: Gate
    signer: Signer

    def check_taking_jobs(self) -> None:
        """Refuse with 503 if this replica is stopping."""
        if self.runner.draining.is_set():
            raise unavailable("this replica is stopping: try again")

    def wait_for_catalogue(self) -> None:
        """Wait until the finished jobs are loaded, and refuse with 503 if that takes long."""
        if not self.jobs.catalogue.wait_until_loaded():
            raise still_loading()

    def job(self, job_id: str, caller: Caller) -> Job:
        """Return a job's latest record. Another owner's job gives the same 404 as one that does not exist."""
        job = self.jobs.latest(job_id)
        if not caller.sees(job.owner):
            raise no_such_job(job_id)
        return job

    def successful_job(self, job_id: str, caller: Caller) -> Job:
        """Return a job that has results, or raise the ``RefusalError`` that says why it has none."""
        job = self.job(job_id, caller)
        if job.status == "failed":
            raise RefusalError(422, f"the job failed: {job.message}")
        if job.status == "dismissed":
            raise RefusalError(410, "the job was dismissed, and has no results: submit it again")
        if job.status != "successful":
            message = f"the job is {job.status}: ask again when its status is successful"
            raise RefusalError(404, message, "result-not-ready")
        if self.admission.reservations.is_taken_over(job):
            raise RefusalError(410, f"the result was removed from {job.output}, which another job has since taken")
        return job


async def _service(request: Request) -> Service:
    return request.app.state.service


CurrentService = Annotated[Service, Depends(_service)]
