"""Looking after the active batches: taking them up, carrying out what was asked of them, and closing them."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from threading import Lock

from stillscene.service.jobs.batches import Instruction
from stillscene.service.jobs.expiry import Expiry
from stillscene.service.jobs.ids import is_too_old_to_appear
from stillscene.service.jobs.records import Entry, Job
from stillscene.service.jobs.store import JobStore
from stillscene.service.jobs.turns import Turns

_CLOSING_DELAY = 15  # seconds for every replica to see the last change
_AT_ONCE = 64


class BatchUpkeep:
    def __init__(self, jobs: JobStore, turns: Turns, expiry: Expiry, on_change: Callable[[Job], None]) -> None:
        self._jobs, self._turns, self._expiry, self._on_change = jobs, turns, expiry, on_change
        self._carried_out: dict[str, Instruction | None] = {}
        self._checked: dict[str, float] = {}  # the change of the marker after which the instruction was last read
        self._locks: dict[str, Lock] = defaultdict(Lock)

    def attend(self, batch_id: str, has_marker: bool, changed: float) -> float:
        """Gives the seconds until the next look. The marker was last seen to change at the moment ``changed``."""
        jobs = self._jobs
        if not has_marker:
            if not jobs.marker(batch_id).exists():
                self._leave(batch_id)
            return 1
        if not jobs.active_batch(batch_id):
            if is_too_old_to_appear(batch_id):
                jobs.marker(batch_id).delete_file()
            return 1
        if self._checked.get(batch_id) != changed:
            if not self.carry_out(batch_id, seconds=2):
                return 0
            self._checked[batch_id] = changed
        entries = jobs.catalogue.of_batch(batch_id)
        is_calm = time.monotonic() - changed > _CLOSING_DELAY
        if is_calm and all(0 < entry.finished < time.time() - _CLOSING_DELAY for entry in entries):
            jobs.marker(batch_id).delete_file()
            if jobs.batches.instruction(batch_id) != self._carried_out.get(batch_id):  # it was given just now
                jobs.mark(batch_id)
                self._checked.pop(batch_id)
        return 2

    def carry_out(self, batch_id: str, seconds: float) -> bool:
        """Works on the batch's last instruction for about so long, and tells whether that is done."""
        jobs, deadline = self._jobs, time.monotonic() + seconds
        instruction = jobs.batches.instruction(batch_id)
        with self._locks[batch_id]:
            if instruction and instruction != self._carried_out.get(batch_id):
                (self._turns.paused.add if instruction.action == "dismiss" else self._turns.paused.discard)(batch_id)
                entries = [entry for entry in jobs.catalogue.of_batch(batch_id) if instruction.may_concern(entry)]
                if instruction.action == "dismiss":  # those that run hold room, and must stop even in a full store
                    for entry in filter(lambda each: each.started, entries):
                        jobs.health.despite_fullness(partial(self._apply, instruction, entry))
                    entries = [entry for entry in entries if not entry.started]
                for start in range(0, len(entries), _AT_ONCE):
                    if time.monotonic() > deadline:
                        return False
                    jobs.health.restore_reserve()
                    jobs.for_each(partial(self._apply, instruction), entries[start : start + _AT_ONCE])
            self._carried_out[batch_id] = instruction
            self._turns.paused.discard(batch_id)
        return True

    def _apply(self, instruction: Instruction, entry: Entry) -> None:
        jobs = self._jobs

        def decide(job: Job) -> Job | None:
            if (changed := instruction.applied_to(job)) and _needs_marker(job, job.number):
                jobs.mark(job.id)
            return changed

        if (job := jobs.change(entry.id, decide)) and _needs_marker(job, job.number - 1):
            jobs.mark(job.id)
            self._on_change(job)
        elif (job := job or jobs.find(entry.id)) and job.has_ended and job.number == 1:
            jobs.list_as_finished(job)

    def _leave(self, batch_id: str) -> None:
        if any(not entry.finished for entry in self._jobs.catalogue.of_batch(batch_id)):
            self._expiry.reload_soon()
        for kept in self._jobs.batches.active, self._jobs.batch_costs, self._carried_out, self._checked, self._locks:
            kept.pop(batch_id, None)


def _needs_marker(job: Job, earlier_records: int) -> bool:
    """A job that never started leaves nothing to tidy up."""
    return bool(earlier_records or job.subscriber)
