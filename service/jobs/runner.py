"""Carries out jobs on the cluster."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from distributed import Client

from stillscene.service.jobs.store import Job, JobStore
from stillscene.workers.errors import one_line
from stillscene.workers.plan import Plan
from stillscene.workers.run import Run


class Runner:
    def __init__(self, jobs: JobStore, client: Client) -> None:
        self.jobs, self.client, self._pool = jobs, client, ThreadPoolExecutor(2)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def submit(self, plan: Plan) -> Job:
        job = self.jobs.create(plan)
        self._pool.submit(self._run, job, plan)
        return job

    def _run(self, job: Job, plan: Plan) -> None:
        def progress(chunks: Collection[object]) -> None:
            nonlocal job
            done, total = len(chunks), len(plan.chunks)
            if 99 * done // total > job.progress:
                job = self.jobs.update(job, progress=99 * done // total, message=f"{done} of {total} chunks")

        try:
            job = self.jobs.update(job, status="running", message="started")
            Run(
                plan,
                self.jobs.output(job),
                self.jobs.folder(job.id) / "work",
                self.client,
                label=job.id[:8],
                progress=progress,
            ).finish()
            self.jobs.update(job, status="successful", progress=100, message="done")
        except Exception as error:
            self.jobs.update(job, status="failed", message=one_line(error))
