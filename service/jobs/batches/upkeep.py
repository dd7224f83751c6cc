"""Looking after the active batches: taking them up, carrying out their instructions, and closing them."""

import time
from collections.abc import Callable
from functools import partial

from stillscene.service.jobs.batches.records import Instruction
from stillscene.service.jobs.catalogue import ActiveBatch
from stillscene.service.jobs.expiry import Expiry
from stillscene.service.jobs.ids import is_too_old_to_appear
from stillscene.service.jobs.records import Entry, Job
from stillscene.service.jobs.store import JobStore
from stillscene.service.settings import Settings

_AT_ONCE = 64  # jobs changed between two looks at the time and at the store's room


class BatchUpkeep:
    """A replica's work on whole batches. ``on_change`` is told of each job that may need stopping or cleanup."""

    def __init__(self, jobs: JobStore, settings: Settings, expiry: Expiry, on_change: Callable[[Job], None]) -> None:
        self._jobs, self._settings, self._expiry, self._on_change = jobs, settings, expiry, on_change

    def attend(self, batch_id: str, has_marker: bool, changed: float) -> float:
        """Act on a batch whose marker last ``changed`` at that monotonic time. Return the seconds to the next look."""
        jobs, poll = self._jobs, self._settings.delays.poll
        if not has_marker:
            if not jobs.marker(batch_id).exists():
                self._leave(batch_id)
            return poll
        if not (active := jobs.active_batch(batch_id)):
            if is_too_old_to_appear(batch_id, self._settings.clock()):
                jobs.marker(batch_id).delete_file()
            return poll
        if active.checked != changed:
            if not self.carry_out(active, seconds=2):
                return 0
            active.checked = changed
        self._close_if_done(active, changed)
        return 2 * poll

    def carry_out(self, active: ActiveBatch, seconds: float) -> bool:
        """Work on the batch's last instruction for about ``seconds``, and tell whether it is carried out."""
        jobs, deadline = self._jobs, time.monotonic() + seconds
        instruction = jobs.batches.instruction(active.batch.id)
        with active.lock:
            if instruction and instruction != active.carried_out:
                active.is_paused = instruction.action == "dismiss"
                entries = list(filter(instruction.may_concern, jobs.catalogue.of_batch(active.batch.id)))
                if active.is_paused:  # running jobs take up room, so they must stop even in a full store
                    for entry in filter(lambda each: each.started, entries):
                        jobs.health.despite_fullness(partial(self._apply, instruction, entry))
                    entries = [entry for entry in entries if not entry.started]
                for start in range(0, len(entries), _AT_ONCE):
                    if time.monotonic() > deadline:
                        return False
                    jobs.health.restore_reserve()
                    jobs.for_each(partial(self._apply, instruction), entries[start : start + _AT_ONCE])
            active.carried_out, active.is_paused = instruction, False
        return True

    def _apply(self, instruction: Instruction, entry: Entry) -> None:
        """Apply an instruction to one job. One that is dismissed before it starts goes straight to the finished."""
        jobs = self._jobs

        def decide(job: Job) -> Job | None:
            if (changed := instruction.applied_to(job)) and _needs_marker(job, job.number):
                jobs.mark(job.id)
            return changed

        changed = jobs.change(entry.id, decide)
        if changed and _needs_marker(changed, changed.number - 1):
            jobs.mark(changed.id)
            self._on_change(changed)
        elif (job := changed or jobs.find(entry.id)) and job.has_ended and job.number == 1:
            jobs.list_as_finished(job)

    def _close_if_done(self, active: ActiveBatch, changed: float) -> None:
        """Delete the marker of a batch whose jobs have ended, once every replica has had time to see that."""
        jobs, batch_id, delay = self._jobs, active.batch.id, self._settings.delays.cleanup
        is_calm, calm_since = time.monotonic() - changed > delay, self._settings.clock() - delay
        if is_calm and all(entry.ended_before(calm_since) for entry in jobs.catalogue.of_batch(batch_id)):
            jobs.marker(batch_id).delete_file()
            if jobs.batches.instruction(batch_id) != active.carried_out:  # it was given just now
                jobs.mark(batch_id)
                active.checked = None

    def _leave(self, batch_id: str) -> None:
        """Stop following a batch that is closed. If some of its jobs ended unseen, reload the finished jobs."""
        if any(not entry.finished for entry in self._jobs.catalogue.of_batch(batch_id)):
            self._expiry.reload_soon()
        self._jobs.catalogue.deactivate(batch_id)


def _needs_marker(job: Job, stored_records: int) -> bool:
    """Tell whether a change to a job needs upkeep. One that never started and has no subscriber needs none."""
    return bool(stored_records or job.subscriber)
