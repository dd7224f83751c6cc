"""Grow and shrink a cluster with the work that remains, and replace the batch jobs whose workers have gone."""

import logging
import math
from typing import Any

from distributed.deploy.adaptive import Adaptive

from stillscene.workers.cluster.ledger import Ledger
from stillscene.workers.errors import one_line

_LOOKS_UNTIL_GONE = 5  # a worker that its nanny restarts is back sooner


class FollowingWork(Adaptive):
    """Dask's own rule counts only the tasks that it has been given. A batch job may hold several workers."""

    cluster: Any
    problem: str | None = None  # why the last workers could not be started

    def __init__(self, cluster: Any, **options: Any) -> None:
        self._size = len(cluster.new_spec.get("group", [""]))
        self._absences: dict[Any, int] = {}  # of the jobs whose workers have been seen
        if self._size > 1:  # only whole jobs can be closed
            options["worker_key"] = _job_of
        super().__init__(cluster, **options)

    async def target(self) -> int:
        wanted = Ledger.of(self.cluster.scheduler).cores_wanted(self.target_duration)
        return max(wanted, await super().target())

    async def safe_target(self) -> int:
        return math.ceil(await super().safe_target() / self._size) * self._size

    async def adapt(self) -> None:
        try:
            if not self._adapting:
                await self._forget_ended_jobs()
            await super().adapt()
        except Exception as error:
            if self.problem != (problem := one_line(error)[-300:]):
                logging.getLogger("stillscene.service").warning("cannot start a worker: %s", problem)
            self.problem = problem
        if self.observed:
            self.problem = None

    async def _forget_ended_jobs(self) -> None:
        """Dask notices the end of a job only if that had one worker, and would go on counting the others."""
        if self._size == 1:
            return
        present, jobs = {str(name).rpartition("-")[0] for name in self.observed}, self.cluster.worker_spec
        self._absences = {job: looks + 1 for job, looks in self._absences.items() if job in jobs}
        self._absences |= dict.fromkeys(present, 0)
        if ended := [job for job, looks in self._absences.items() if looks >= _LOOKS_UNTIL_GONE]:
            await self.cluster.scale_down(ended)


def _job_of(worker: Any) -> str:
    return str(worker.name).rpartition("-")[0]
