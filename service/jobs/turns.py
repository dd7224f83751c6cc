"""Which job a replica starts next. The cores are then shared out by the cluster's ledger.

A lane is one owner's jobs of one size, small or large, that are in the same batch or in none.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from stillscene.service.jobs.catalogue import Catalogue
from stillscene.service.jobs.claim import is_free
from stillscene.service.jobs.records import SMALL_JOB_SECONDS, Job
from stillscene.workers.cluster.ledger import Work

_LARGE_SLOTS, _FEWEST_SMALL_SLOTS, _MOST_SMALL_SLOTS = 4, 3, 64
_MOST_AT_ONCE = 256
_UNKNOWN_COST = 1.0  # CPU seconds of a job in a batch of which none is planned yet


@dataclass(frozen=True)
class Turns:
    """The order in which the queued jobs start."""

    catalogue: Catalogue

    def next(self, held: Collection[Job], cores: int, passed: Collection[str]) -> Job | None:
        """Return the free job to start beside those ``held``, leaving out the ids ``passed``. None if none has room.

        The most urgent goes first, and among equals a job of the owner who has the fewest running.
        """
        if len(held) >= _MOST_AT_ONCE:
            return None
        skipped, replicas = {*passed, *(job.id for job in held)}, set()
        heads: dict[tuple[str, str | None, bool], Job] = {}  # the first job of each lane
        for job in *self.catalogue.unfinished_jobs(), *self._next_of_each_batch():
            if job.lease and not is_free(job):
                replicas.add((job.lease.host, job.lease.pid))
            elif job.id not in skipped and not self._is_paused(job):
                lane = self._lane(job)
                heads[lane] = min(heads.get(lane, job), job, key=lambda each: (-each.urgency, -each.priority, each.id))
        own_cores = math.ceil(cores / max(len(replicas), 1))
        owners, lanes = Counter(job.owner for job in held), Counter(map(self._lane, held))
        return min(
            (job for job in heads.values() if self._has_room(job, held, own_cores)),
            key=lambda job: (-job.urgency, owners[job.owner], job.owner, -job.priority, lanes[self._lane(job)], job.id),
            default=None,
        )

    def queued(self) -> Work:
        """Return the number of jobs that wait to start, and their mean CPU seconds."""
        stored = [job for job in self.catalogue.unfinished_jobs() if not job.lease]
        count, seconds = len(stored), sum(self._cost(job) * (1 - job.progress / 100) for job in stored)
        for active in self.catalogue.active_batches():
            scenes = 0 if active.is_paused else len(self.catalogue.scenes_left(active))
            count += scenes
            seconds += scenes * self._cost(active.batch.template)
        return Work(count, seconds / max(count, 1))

    def _next_of_each_batch(self) -> Iterator[Job]:
        for active in self.catalogue.active_batches():
            if scenes := self.catalogue.scenes_left(active):
                yield active.batch.job(scenes[0])

    def _is_paused(self, job: Job) -> bool:
        active = self.catalogue.active_batch(job.batch)
        return active is not None and active.is_paused

    def _cost(self, job: Job, if_unknown: float = _UNKNOWN_COST) -> float:
        """Return a job's projected CPU seconds. One that is not planned yet is taken to be like its batch's others."""
        if job.is_planned:
            return job.cpu_seconds
        active = self.catalogue.active_batch(job.batch)
        return active.cpu_seconds if active and active.cpu_seconds is not None else if_unknown

    def _is_small(self, job: Job) -> bool:
        return self._cost(job, if_unknown=math.inf) <= SMALL_JOB_SECONDS

    def _lane(self, job: Job) -> tuple[str, str | None, bool]:
        return job.owner, job.batch, self._is_small(job)

    def _has_room(self, job: Job, held: Collection[Job], cores: int) -> bool:
        """Tell whether a job may start beside those ``held``. Small and large jobs have separate slots.

        When the slots are full, an owner still gets a fair share of them, and a lane with nothing running gets one.
        """
        is_small = self._is_small(job)
        slots = min(max(2 * cores, _FEWEST_SMALL_SLOTS), _MOST_SMALL_SLOTS) if is_small else _LARGE_SLOTS
        rivals = [each for each in held if self._is_small(each) == is_small and not _outranks(job, each)]
        own = [each for each in rivals if each.owner == job.owner]
        share = max(slots // len({job.owner, *(each.owner for each in rivals)}), 1)
        is_lane_idle = all(each.batch != job.batch for each in own)
        return len(rivals) < slots or len(own) < share or (is_lane_idle and len(own) < 2 * slots)


def _outranks(job: Job, other: Job) -> bool:
    return job.urgency > other.urgency or (job.owner == other.owner and job.priority > other.priority)
