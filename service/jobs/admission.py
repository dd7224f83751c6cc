"""From a request to an accepted job: its guards, its plan and its limits."""

import math
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from hashlib import sha256
from threading import Lock
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.service.guards.places import Places
from stillscene.service.identity.digests import job_identity
from stillscene.service.identity.terms import Terms
from stillscene.service.jobs.batches.records import result_name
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
from stillscene.workers.request import files_as_fields, format_of
from stillscene.workers.storage.location import Location

_TRY_LATER = {"Retry-After": "30"}


@dataclass(frozen=True)
class Order(Terms):
    """A request, with what only the service needs to know: whose it is, and how to queue and deliver it."""

    delivery: Delivery = field(default_factory=Delivery)
    is_ranked_by_admin: bool = False

    @classmethod
    def of(cls, job: Job) -> "Order":
        """Return the order that a job was made from."""
        return cls(**{each.name: getattr(job, each.name) for each in fields(cls)})

    def unplanned_job(self, job_id: str, base_url: str, key: str | None) -> Job:
        """Return the first record of this order's job, with guesses for what only its plan can tell."""
        guesses = {"process": self.request.filter, "cpu_seconds": 0, "grid": (1, 1), "is_planned": False}
        given = vars(self) | {"id": job_id, "base_url": base_url, "key": key, "created": now(), "updated": now()}
        return Job(**given, **guesses, name=result_name(self.request.scene, job_id)).changed("accepted")


def as_planned(job: Job, plan: Plan) -> Job:
    """Return the job with what its plan tells: its filter, cost, chunks, footprint and date of acquisition."""
    rows, columns = (math.ceil(side / plan.chunk) for side in plan.scene.box.shape)
    bbox = footprint_of(plan.result).get("bbox")
    facts: dict[str, Any] = {"bbox": bbox and tuple(map(float, bbox)), "acquired": acquired(plan.result)}
    facts |= {"process": plan.recipe.name if plan.groups else job.request.filter, "cpu_seconds": plan.cpu_seconds}
    return job.changed(*plan.remarks, grid=(rows, columns), is_planned=True, **facts)


def key_of(owner: str, idempotency_key: str | None) -> str | None:
    """Return the name under which an owner's idempotency key is stored, if there is a key."""
    return sha256(f"{owner}/{idempotency_key}".encode()).hexdigest() if idempotency_key else None


@dataclass(frozen=True)
class Admission:
    """The checks and the planning that make an order into a job."""

    jobs: JobStore
    cluster: Connection
    settings: Settings
    _entering: Lock = field(default_factory=Lock, init=False)

    @property
    def reservations(self) -> Reservations:
        return Reservations(self.jobs, self.settings.output_roots)

    def plan(self, order: Order, batch_size: int = 1) -> tuple[Order, Plan]:
        """Return the order with its scenes and output as full URLs, and its plan. Nothing is written.

        The plan expects to share the cluster's cores with the other jobs of a batch of ``batch_size``.
        """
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
        plan = make_plan(request, self.cluster.capacity.shared(batch_size), places)
        self._check_limits(plan)
        return replace(order, request=request, output=output.url if output else None), plan

    def accept(self, order: Order, base_url: str, idempotency_key: str | None = None) -> Job:
        """Plan an order and store its job, or raise the refusal. A repeated idempotency key returns the first job."""
        job_id, identity, key = new_id(), job_identity(order), key_of(order.owner, idempotency_key)
        earlier = self.jobs.bound_id(key, identity)
        if earlier and (job := self.jobs.find(earlier)):
            return job
        self._check_room(job_id, order.owner)  # before the cost of planning
        self.jobs.health.restore_reserve()
        order, plan = self.plan(order)
        job_id = self.jobs.bind_key(key, job_id, identity)
        job = as_planned(order.unplanned_job(job_id, base_url, key), plan)
        with self._entering:
            self._check_room(job_id, order.owner)
            if order.output:
                self._reserve(Location(order.output), job_id)
            log("accepted", job_id)
            return self.jobs.create(job, plan)

    def _reserve(self, output: Location, job_id: str) -> None:
        """Reserve an output for a new job, or raise if it exists or another job is to write it."""
        # A job that an earlier release accepted has no reservation until it starts.
        for job in self.jobs.catalogue.unfinished_jobs():
            is_rival = job.output == output.url and job.id != job_id
            if is_rival and (latest := self.jobs.find(job.id)) and not latest.has_ended:
                raise taken(output)
        self.reservations.reserve(output, job_id)
        try:
            if not self.jobs.find(job_id):
                check_output(output, (), overwrite=False)  # its last holder may have finished just now
        except InputError:
            self.reservations.release(output, job_id)
            raise

    def _check_room(self, job_id: str, owner: str) -> None:
        """Refuse with 429 if the queue, or the owner's share of it, is full.

        By default an owner may fill half of the room that the others leave, so that some is always left for them.
        """
        settings, others = self.settings, self.jobs.catalogue.unfinished_jobs()
        counts = Counter(job.owner for job in others if job.id != job_id and not job.batch)
        if (room := settings.max_queue - counts.total()) <= 0:
            message = f"the queue is full at {settings.max_queue} jobs: try again later"
            raise RefusalError(429, message, headers=_TRY_LATER)
        if counts[owner] >= (settings.max_owner_queue or (room if settings.has_several_owners else math.inf)):
            message = f"your share of the queue is full at {counts[owner]} jobs: try again later, or send a batch"
            raise RefusalError(429, message, headers=_TRY_LATER)

    def _check_limits(self, plan: Plan) -> None:
        """Refuse a plan whose scene is too large, or whose filter is too costly."""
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
