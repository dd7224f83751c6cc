"""Which job a replica starts next. The cores are then shared out by the cluster's ledger."""

import math
from collections import Counter
from collections.abc import Collection, Iterator

from stillscene.service.jobs.batches import Batch
from stillscene.service.jobs.claim import is_free
from stillscene.service.jobs.ids import id_in_batch
from stillscene.service.jobs.records import SMALL_JOB_SECONDS, Job
from stillscene.service.jobs.store import JobStore
from stillscene.workers.cluster.ledger import Work

_LARGE_SLOTS, _FEWEST_SMALL_SLOTS, _MOST_SMALL_SLOTS = 4, 3, 64
_MOST_AT_ONCE = 256
_UNKNOWN_COST = 1.0  # CPU seconds of a job in a batch of which none is planned yet


class Turns:
    def __init__(self, jobs: JobStore) -> None:
        self._jobs = jobs
        self._cursors: dict[str, int] = {}  # in each batch, all scenes before this one have started
        self.paused: set[str] = set()  # the batches that are being dismissed

    def next(self, held: Collection[Job], cores: int, passed: Collection[str]) -> Job | None:
        """Gives a free job for which there is room: the most urgent, or else one of the owner who has least running."""
        if len(held) >= _MOST_AT_ONCE:
            return None
        heads: dict[tuple[str, str | None, bool], Job] = {}
        for job in self._free({*passed, *(each.id for each in held)}):
            first = heads.setdefault(lane := self._lane(job), job)
            heads[lane] = min(first, job, key=lambda each: (-each.urgency, -each.priority, each.id))
        leases = (job.lease for job in list(self._jobs.unfinished.values()) if job.lease and not is_free(job))
        cores = math.ceil(cores / max(len({(lease.host, lease.pid) for lease in leases}), 1))  # this replica's share
        owners, lanes = Counter(job.owner for job in held), Counter(map(self._lane, held))
        return min(
            (job for job in heads.values() if self._has_room(job, held, cores)),
            key=lambda job: (-job.urgency, owners[job.owner], job.owner, -job.priority, lanes[self._lane(job)], job.id),
            default=None,
        )

    def queued(self) -> Work:
        """Gives the work that has not started."""
        stored = [job for job in list(self._jobs.unfinished.values()) if not job.lease]
        costs = [(1, self._cost(job) * (1 - job.progress / 100)) for job in stored]
        for batch in self._open_batches():
            costs.append((len(batch.scenes) - self._cursor(batch), self._cost(batch.template)))
        count, seconds = sum(count for count, _ in costs), sum(count * each for count, each in costs)
        return Work(count, seconds / max(count, 1))

    def _free(self, passed: Collection[str]) -> Iterator[Job]:
        for job in list(self._jobs.unfinished.values()):
            if job.id not in passed and job.batch not in self.paused and is_free(job):
                yield job
        for batch in self._open_batches():
            if (index := self._cursor(batch)) < len(batch.scenes) and id_in_batch(batch.id, index) not in passed:
                yield batch.job(index)

    def _open_batches(self) -> list[Batch]:
        batches = list(self._jobs.batches.active.values())
        self._cursors = {batch.id: self._cursors.get(batch.id, 0) for batch in batches}
        return [batch for batch in batches if batch.id not in self.paused]

    def _cursor(self, batch: Batch) -> int:
        index, catalogue = self._cursors.get(batch.id, 0), self._jobs.catalogue
        while index < len(batch.scenes) and (
            not (entry := catalogue.get(id_in_batch(batch.id, index))) or entry.number
        ):
            index += 1
        self._cursors[batch.id] = index
        return index

    def _cost(self, job: Job) -> float:
        return job.cpu_seconds if job.is_planned else self._jobs.batch_costs.get(job.batch or "", _UNKNOWN_COST)

    def _is_small(self, job: Job) -> bool:
        is_known = job.is_planned or job.batch in self._jobs.batch_costs
        return is_known and self._cost(job) <= SMALL_JOB_SECONDS

    def _lane(self, job: Job) -> tuple[str, str | None, bool]:
        return job.owner, job.batch, self._is_small(job)

    def _has_room(self, job: Job, held: Collection[Job], cores: int) -> bool:
        """Small and large jobs are counted apart. No owner waits for another, nor a lone job for a batch."""
        is_small = self._is_small(job)
        slots = min(max(2 * cores, _FEWEST_SMALL_SLOTS), _MOST_SMALL_SLOTS) if is_small else _LARGE_SLOTS
        rivals = [
            each
            for each in held
            if self._is_small(each) == is_small
            and each.urgency >= job.urgency
            and (each.owner != job.owner or each.priority >= job.priority)
        ]
        own = [each for each in rivals if each.owner == job.owner]
        share = max(slots // len({job.owner, *(each.owner for each in rivals)}), 1)
        is_own_lane = all(each.batch != job.batch for each in own) and len(own) < 2 * slots
        return len(rivals) < slots or len(own) < share or is_own_lane
