"""Planning a batch's job, which happens as the job first starts."""

import json
import threading
from contextlib import suppress
from dataclasses import replace

from stillscene.filters.core.errors import InputError
from stillscene.service.jobs.admission import Admission, Order, as_planned
from stillscene.service.jobs.batches.records import BatchScene
from stillscene.service.jobs.claim import Claim
from stillscene.service.jobs.ids import place_in_batch
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.location import Location

_PLANS_AT_ONCE = 4  # each holds a sample of its scene


class BatchPlanner:
    """The planner of the batches' jobs on one replica, which plans only a few at once."""

    def __init__(self, admission: Admission) -> None:
        self._admission, self._jobs = admission, admission.jobs
        self._planning = threading.Semaphore(_PLANS_AT_ONCE)

    def plan(self, claim: Claim) -> tuple[Plan, BatchScene]:
        """Return the claimed job's plan and its scene. The plan is made and stored unless the job has run before."""
        job, place = claim.job, place_in_batch(claim.job.id)
        if not place or not (batch := self._jobs.find_batch(place.batch_id)):
            raise InputError("its batch has expired: submit it again")
        scene = batch.scenes[place.scene]
        if job.is_planned:
            return self._jobs.plan(job.id), scene
        if scene.problem:
            raise InputError(scene.problem)
        if scene.item and not (file := Location(scene.files[0])).size():  # a plan holds the file's version
            with suppress(FileExistsError):
                file.create(json.dumps(scene.item).encode())
        order, plan = self._planned(claim, len(batch.scenes))
        plan = self._jobs.keep_plan(job, plan)
        claim.renew(lambda latest: as_planned(latest.changed(request=order.request), plan))
        return plan, scene

    def _planned(self, claim: Claim, batch_size: int) -> tuple[Order, Plan]:
        """Plan a job, and try again if a remote scene looks bad. The caller waits out an outage, and starts anew."""
        settings, order = self._admission.settings, Order.of(claim.job)
        is_remote = "://" in order.request.scene or any(root.is_remote for root in settings.input_roots)

        def plan() -> tuple[Order, Plan]:
            with self._planning:
                return self._admission.plan(order, batch_size)

        return replace(settings.retries, outage_seconds=0).call(plan, is_remote=is_remote, check=claim.check)
