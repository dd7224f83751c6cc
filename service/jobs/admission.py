"""From a request to an accepted job: its guards, its plan and its limits."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from hashlib import sha256
from threading import Lock
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.service.guards.places import Places
from stillscene.service.identity.digests import Identity, job_identity
from stillscene.service.identity.terms import Terms
from stillscene.service.jobs.batches import result_name
from stillscene.service.jobs.ids import new_id
from stillscene.service.jobs.records import Delivery, Job, now
from stillscene.service.jobs.reservations import Reservations, taken
from stillscene.service.jobs.store import JobStore
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log
from stillscene.workers.cluster.connection import Connection
from stillscene.workers.execution.destination import check_output
from stillscene.workers.planning.plan import Plan
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.reports.footprint import footprint_of
from stillscene.workers.reports.stac import acquired
from stillscene.workers.request import Request, files_as_fields, format_of
from stillscene.workers.storage.location import Location

_TRY_LATER = {"Retry-After": "30"}


@dataclass(frozen=True)
class Order:
    """A request with what only the service needs."""

    owner: str
    request: Request
    output: str | None = None
    priority: int = 0
    subscriber: dict[str, str] = field(default_factory=dict)
    delivery: Delivery = field(default_factory=Delivery)
    is_ranked_by_admin: bool = False

    @property
    def terms(self) -> Terms:
        """The part of this order that an idempotency key is bound to."""
        return Terms(self.request, self.owner, self.output, self.priority, self.subscriber)

    @classmethod
    def of(cls, job: Job) -> "Order":
        return cls(
            job.owner, job.request, job.output, job.priority, job.subscriber, job.delivery, job.is_ranked_by_admin
        )

    def unplanned_job(self, job_id: str, base_url: str, key: str | None) -> Job:
        guesses = {"process": self.request.filter, "cpu_seconds": 0, "grid": (1, 1), "is_planned": False}
        given = vars(self) | {"id": job_id, "base_url": base_url, "key": key, "created": now(), "updated": now()}
        return Job(**given, **guesses, name=result_name(self.request.scene, job_id)).changed("accepted")


def as_planned(job: Job, plan: Plan) -> Job:
    rows, columns = (math.ceil(side / plan.chunk) for side in plan.scene.box.shape)
    bbox = footprint_of(plan.result).get("bbox")
    facts: dict[str, Any] = {"bbox": bbox and tuple(map(float, bbox)), "acquired": acquired(plan.result)}
    facts |= {"process": plan.recipe.name if plan.groups else job.request.filter, "cpu_seconds": plan.cpu_seconds}
    return job.changed(*plan.remarks, grid=(rows, columns), is_planned=True, **facts)


def key_of(owner: str, idempotency_key: str | None) -> str | None:
    return sha256(f"{owner}/{idempotency_key}".encode()).hexdigest() if idempotency_key else None


def same_request(binding: tuple[str, str], identity: Identity) -> str:
    """Return the id that an idempotency key is bound to, or refuse if it was bound to another request."""
    if not identity.matches(binding[1]):
        raise RefusalError(409, "that Idempotency-Key was used for another request: use a new key")
    return binding[0]


@dataclass(frozen=True)
class Admission:
    jobs: JobStore
    cluster: Connection
    settings: Settings
    _entering: Lock = field(default_factory=Lock, init=False)

    @property
    def reservations(self) -> Reservations:
        return Reservations(self.jobs, self.settings.output_roots)

    def plan(self, order: Order, among: int = 1) -> tuple[Order, Plan]:
        """Gives the order with its places spelt out, and its plan. It is one ``among`` so many. Nothing is written."""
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
        plan = make_plan(request, self.cluster.capacity.shared(among), places)
        self._check_limits(plan)
        return replace(order, request=request, output=output.url if output else None), plan

    def accept(self, order: Order, base_url: str, idempotency_key: str | None = None) -> Job:
        job_id, identity, key = new_id(), job_identity(order.terms), key_of(order.owner, idempotency_key)
        if key and (earlier := self.jobs.reserved(key)) and (job := self.jobs.find(same_request(earlier, identity))):
            return job
        self._check_room(job_id, order.owner)  # before the cost of planning
        self.jobs.health.restore_reserve()
        order, plan = self.plan(order)
        if key:
            job_id = same_request(self.jobs.reserve(key, job_id, identity.digest), identity)
        job = as_planned(order.unplanned_job(job_id, base_url, key), plan)
        with self._entering:
            self._check_room(job_id, order.owner)
            if order.output:
                self._reserve(Location(order.output), job_id)
            log("accepted", job_id)
            return self.jobs.create(job, plan)

    def _reserve(self, output: Location, job_id: str) -> None:
        # A job that an earlier release accepted has no reservation until it starts.
        for job in [job for job in list(self.jobs.unfinished.values()) if job.output == output.url]:
            if job.id != job_id and (latest := self.jobs.find(job.id)) and not latest.has_ended:
                raise taken(output, output)
        self.reservations.reserve(output, job_id)
        try:
            if not self.jobs.find(job_id):
                check_output(output, (), overwrite=False)  # its last holder may have finished just now
        except InputError:
            self.reservations.release(output, job_id)
            raise

    def _check_room(self, job_id: str, owner: str) -> None:
        """An owner may fill only half of the room that the others leave, so that some is always left for them."""
        settings, others = self.settings, list(self.jobs.unfinished.values())
        counts = Counter(job.owner for job in others if job.id != job_id and not job.batch)
        if (room := settings.max_queue - counts.total()) <= 0:
            message = f"the queue is full at {settings.max_queue} jobs: try again later"
            raise RefusalError(429, message, headers=_TRY_LATER)
        if counts[owner] >= (settings.max_owner_queue or (room if settings.has_several_owners else math.inf)):
            message = f"your share of the queue is full at {counts[owner]} jobs: try again later, or send a batch"
            raise RefusalError(429, message, headers=_TRY_LATER)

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
