"""From a request to an accepted job: its guards, its plan and its limits."""

import math
from dataclasses import dataclass, field
from hashlib import sha256
from threading import Lock

from stillscene.filters.core.errors import InputError
from stillscene.service.guards.places import Places
from stillscene.service.jobs.records import Job, new_id, now
from stillscene.service.jobs.store import JobStore
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log
from stillscene.workers.cluster.connection import Connection
from stillscene.workers.execution.destination import check_output
from stillscene.workers.planning.plan import Plan
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.planning.request import Request, files_as_fields, format_of


@dataclass(frozen=True)
class Order:
    """A request with what only the service needs."""

    owner: str
    request: Request
    output: str | None = None
    priority: int = 0
    subscriber: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Admission:
    jobs: JobStore
    cluster: Connection
    settings: Settings
    _entering: Lock = field(default_factory=Lock, init=False)

    def plan(self, order: Order) -> tuple[Order, Plan]:
        """Gives the order with its places spelt out, and its plan. Nothing is written."""
        places, asked = Places(self.settings, order.owner), order.request
        for url in order.subscriber.values():
            places.check_callback(url)
        hrefs = filter(None, (asked.scene, asked.second, *asked.more_scenes))
        changes = files_as_fields(places.scene(href).url for href in hrefs)
        output = places.output(order.output) if order.output else None
        if output:
            changes["format"] = format_of(output)
            if "format" in asked.model_fields_set and asked.format != changes["format"]:
                raise InputError(f"format={asked.format} and the output's name disagree: leave format out")
        request = asked.model_copy(update=changes)
        if output:
            check_output(output, request.locations, overwrite=False)
        plan = make_plan(request, self.cluster.capacity, places)
        self._check_limits(plan)
        return Order(order.owner, request, output.url if output else None, order.priority, order.subscriber), plan

    def accept(self, order: Order, base_url: str, idempotency_key: str | None = None) -> Job:
        job_id, digest = new_id(), sha256(repr(order).encode()).hexdigest()
        key = sha256(f"{order.owner}/{idempotency_key}".encode()).hexdigest() if idempotency_key else None
        if key and (earlier := self.jobs.reserved(key)) and (job := self.jobs.find(_same_request(earlier, digest))):
            return job
        self._check_room(job_id)  # before the cost of planning
        order, plan = self.plan(order)
        if key:
            job_id = _same_request(self.jobs.reserve(key, job_id, digest), digest)
        rows, columns = (math.ceil(side / plan.chunk) for side in plan.scene.box.shape)
        job = Job(
            id=job_id,
            owner=order.owner,
            process=plan.recipe.name if plan.groups else order.request.filter,
            request=order.request,
            output=order.output,
            priority=order.priority,
            subscriber=order.subscriber,
            base_url=base_url,
            key=key,
            cpu_seconds=plan.cpu_seconds,
            grid=(rows, columns),
            created=now(),
            updated=now(),
        )
        with self._entering:
            self._check_room(job_id, order.output)
            log("accepted", job_id)
            return self.jobs.create(job.changed("accepted", *plan.recipe.explanation(), *plan.notes), plan)

    def _check_room(self, job_id: str, output: str | None = None) -> None:
        others = [entry for entry in self.jobs.catalogue.unfinished() if entry.id != job_id]
        if len(others) >= self.settings.max_queue:
            message = f"the queue is full at {self.settings.max_queue} jobs: try again later"
            raise RefusalError(429, message, headers={"Retry-After": "30"})
        if output and any(self.jobs.record(entry.id, entry.number).output == output for entry in others):
            raise RefusalError(409, f"an unfinished job is to write {output}: choose another output")

    def _check_limits(self, plan: Plan) -> None:
        megapixels = math.prod(plan.scene.description.shape) / 1e6
        cost = max((group.filter.cost for group in plan.recipe.groups), default=0)
        if megapixels > self.settings.max_megapixels:
            raise RefusalError(
                413,
                f"the scene has {megapixels:.4g} megapixels over its bands, and the limit is "
                f"{self.settings.max_megapixels:g}: choose a window or fewer bands",
            )
        if cost > self.settings.max_cost:
            raise InputError(
                f"these parameters would cost {cost:.3g} CPU seconds a megapixel, and the limit is "
                f"{self.settings.max_cost:g}: use a smaller search, patch or group, or fewer iterations"
            )


def _same_request(reserved: tuple[str, str], digest: str) -> str:
    if reserved[1] != digest:
        raise RefusalError(409, "that Idempotency-Key was used for another request: use a new key")
    return reserved[0]
