"""Growing and shrinking a cluster with the work that remains, and replacing Slurm or PBS jobs that have ended."""

import logging
import math
from typing import Any

from distributed import __version__
from distributed.deploy.adaptive import Adaptive

from stillscene.filters.core.errors import InputError
from stillscene.workers.cluster.ledger import Ledger
from stillscene.workers.errors import one_line

_LOOKS_UNTIL_GONE = 5  # a worker that its nanny restarts is back sooner
_NEEDED = "_adapting", "adapt", "observed", "safe_target", "target", "target_duration"  # of Adaptive, some private


class FollowingWork(Adaptive):
    """An adaptive rule that follows the ledger's backlog, since Dask's own counts only the tasks already submitted.

    A job of Slurm or PBS may hold several workers, so the cluster changes by whole jobs.
    """

    cluster: Any
    problem: str | None = None  # why the last workers could not be started

    def __init__(self, cluster: Any, **options: Any) -> None:
        self._job_size = len(cluster.new_spec.get("group", [""]))
        self._absences: dict[Any, int] = {}  # looks in a row without its workers, for each job that had some
        if self._job_size > 1:  # only whole jobs can be closed
            options["worker_key"] = lambda worker: _job_of(worker.name)
        super().__init__(cluster, **options)
        if missing := [name for name in _NEEDED if name not in {*dir(Adaptive), *vars(self)}]:
            raise InputError(
                f"a cluster cannot scale with distributed {__version__}, whose Adaptive lacks {', '.join(missing)}: "
                "reinstall stillscene, which brings a version that works"
            )

    async def target(self) -> int:
        wanted = Ledger.of(self.cluster.scheduler).cores_wanted(self.target_duration)
        return max(wanted, await super().target())

    async def safe_target(self) -> int:
        return math.ceil(await super().safe_target() / self._job_size) * self._job_size

    async def adapt(self) -> None:
        try:
            if not self._adapting:
                await self._forget_ended_jobs()
            await super().adapt()
        except Exception as error:
            problem = one_line(error)[-300:]
            if problem != self.problem:
                logging.getLogger("stillscene.service").warning("cannot start a worker: %s", problem)
            self.problem = problem
        if self.observed:
            self.problem = None

    async def _forget_ended_jobs(self) -> None:
        """Drop the jobs whose workers have gone. Dask does that by itself only for a job of one worker."""
        if self._job_size == 1:
            return
        self._absences = {job: looks + 1 for job, looks in self._absences.items() if job in self.cluster.worker_spec}
        self._absences |= dict.fromkeys(map(_job_of, self.observed), 0)
        if ended := [job for job, looks in self._absences.items() if looks >= _LOOKS_UNTIL_GONE]:
            await self.cluster.scale_down(ended)


def _job_of(worker_name: object) -> str:
    return str(worker_name).rpartition("-")[0]
