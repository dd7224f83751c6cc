"""Routes that list, show, dismiss and retry jobs."""

import math
import time
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any, Literal, get_args

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import JSONResponse

from stillscene.filters.core.errors import InputError, suggestion
from stillscene.service.api.bodies import read_json, validated
from stillscene.service.api.context import CurrentService, Service
from stillscene.service.api.openapi import json_body
from stillscene.service.api.processes import CREATED, accept, created
from stillscene.service.api.results import RESULTS, results_response
from stillscene.service.api.schemas import JobList, Ranking, StatusInfo
from stillscene.service.guards.access import CurrentCaller
from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.documents import link, status_document
from stillscene.service.jobs.ids import time_of
from stillscene.service.jobs.records import Delivery, Entry, Job, Status, searchable
from stillscene.service.jobs.store import Decision, JobStore
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import LARGEST_BODY
from stillscene.service.spelling import as_inputs

router = APIRouter()
_LONGEST_PAGE = 1000


@router.get("/jobs", responses={200: {"model": JobList}})
def list_jobs(
    request: Request,
    service: CurrentService,
    caller: CurrentCaller,
    limit: Annotated[int, Query(ge=1)] = 10,
    before: Annotated[str | None, Query(description="Only jobs older than this id; the `next` link sets it")] = None,
    status: Annotated[list[str] | None, Query()] = None,
    processes: Annotated[list[str] | None, Query(alias="processID")] = None,
    kinds: Annotated[list[str] | None, Query(alias="type")] = None,
    period: Annotated[
        str | None, Query(alias="datetime", description="Only jobs created in START/END; write .. for an open end")
    ] = None,
    shortest: Annotated[float | None, Query(alias="minDuration")] = None,
    longest: Annotated[float | None, Query(alias="maxDuration")] = None,
    owner: str | None = None,
    batch: Annotated[str, Query(description="A batch's id")] = "",
    name: Annotated[str, Query(description="A part of the name of the scene or of its batch")] = "",
) -> Response:
    """List the caller's jobs, the newest first."""
    statuses, names, (start, end) = _statuses(status), _comma_separated(processes), _interval(period)
    limit, sought, catalogue = min(limit, _LONGEST_PAGE), searchable(name), service.jobs.catalogue
    service.wait_for_catalogue()
    creations = _creations_near(service.jobs, (start, end)) if period else {}
    if sought:  # entries of format 1 lack the names
        for job in service.jobs.records_of(catalogue.newest(lambda entry: entry.words is None)):
            catalogue.learn(job)

    def is_wanted(entry: Entry) -> bool:
        return (
            caller.sees(entry.owner)
            and (not owner or entry.owner == owner)
            and entry.id.startswith(batch)
            and sought in (entry.words or "")
            and (not statuses or entry.status in statuses)
            and (not names or entry.process in names)
            and _has_run_for(entry, shortest, longest)
            and (not period or start <= creations.get(time_of(entry.id), time_of(entry.id)) <= end)
        )

    is_our_kind = not kinds or "process" in _comma_separated(kinds)
    entries = catalogue.newest(is_wanted, limit + 1, before) if is_our_kind else []
    links, base = [link(str(request.url), "self", "This list")], str(request.base_url)
    if len(entries) > limit:
        links.append(link(str(request.url.include_query_params(before=entries[limit - 1].id)), "next", "Older jobs"))
    jobs, hindrance = service.jobs.records_of(entries[:limit]), service.cluster.hindrance
    return JSONResponse({"jobs": [status_document(job, base, hindrance) for job in jobs], "links": links})


def _statuses(values: list[str] | None) -> set[str]:
    """Parse the ``status`` query. Raises ``InputError`` for a status that does not exist."""
    statuses = _comma_separated(values)
    if unknown := min(statuses - set(get_args(Status)), default=None):
        raise InputError(f"unknown status '{unknown}': {suggestion(unknown, get_args(Status))}")
    return statuses


def _has_run_for(entry: Entry, shortest: float | None, longest: float | None) -> bool:
    """Tell whether a job's duration so far, in seconds, is within the bounds. With a bound, it must have started."""
    if shortest is None and longest is None:
        return True
    seconds = (entry.finished or time.time()) - entry.started
    return bool(entry.started) and (shortest or 0) <= seconds <= (math.inf if longest is None else longest)


def _creations_near(jobs: JobStore, edges: tuple[float, float]) -> dict[float, float]:
    """Map the time in a job's id to its ``created``, for the jobs where one of the ``edges`` may lie between the two.

    The catalogue has only the former, which is earlier by as long as the planning took.
    """

    def is_near_an_edge(entry: Entry) -> bool:
        latest = (entry.started or entry.finished or time.time()) + 0.001  # an entry's times are rounded
        return any(time_of(entry.id) <= edge <= latest for edge in edges)

    # The jobs of a batch share both times, so one record does for all.
    entries = {time_of(entry.id): entry for entry in jobs.catalogue.newest(is_near_an_edge)}
    return {time_of(job.id): job.created.timestamp() for job in jobs.records_of([*entries.values()]) if not job.attempt}


def _comma_separated(values: list[str] | None) -> set[str]:
    return {word.strip().lower() for value in values or () for word in value.split(",")} - {""}


def _interval(text: str | None) -> tuple[float, float]:
    """Parse the ``datetime`` query into POSIX start and end times. A single instant stands for one second."""

    def moment(part: str, if_open: float) -> float:
        if part in ("", ".."):
            return if_open
        parsed = datetime.fromisoformat(part.upper().replace(" ", "+"))
        return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()

    start, slash, end = (text or "/").partition("/")
    try:
        return moment(start, -math.inf), moment(end, math.inf) if slash else moment(start, math.inf) + 1
    except (ValueError, OverflowError):
        raise InputError("datetime: write it as 2026-01-31T12:00:00Z, or two of those around a slash") from None


@router.get("/jobs/{job_id}", responses={200: {"model": StatusInfo}})
def job_status(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    """Return a job's status and progress."""
    return JSONResponse(status_document(service.job(job_id, caller), str(request.base_url), service.cluster.hindrance))


@router.delete("/jobs/{job_id}", responses={200: {"model": StatusInfo}})
def dismiss(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    """Stop the job, or delete its results from the store. An output written elsewhere stays."""
    jobs, job = service.jobs, service.job(job_id, caller)

    def dismissed(job: Job) -> Job | None:
        return None if job.status == "dismissed" else job.ended("dismissed", "dismissed")

    free_room = partial(jobs.delete_leftovers, job.changed(status="dismissed"))
    jobs.health.despite_fullness(lambda: _announce(service, job_id, dismissed), free_room)
    return status_document(jobs.latest(job_id), str(request.base_url))


def _announce(service: Service, job_id: str, decide: Decision) -> None:
    """Change a job, and tell the other replicas.

    The job's marker is written before the change, so that another replica tidies up if this one stops, and again after
    it, so that the others read the new record.
    """
    if job := service.jobs.change(job_id, decide, marks=True):
        service.runner.upkeep.after_change(job)
        service.jobs.mark(job_id)


async def _read_ranking(request: Request) -> Ranking:
    return validated(Ranking, await read_json(request, LARGEST_BODY))


_RankingBody = Annotated[Ranking, Depends(_read_ranking)]


@router.patch("/jobs/{job_id}", responses={200: {"model": StatusInfo}}, openapi_extra=json_body(Ranking))
def rank(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller, ranking: _RankingBody) -> Any:
    """Set an unfinished job's priority: among its owner's jobs or, if an administrator sets it, among all."""
    job = service.job(job_id, caller)
    if job.has_ended:
        raise RefusalError(409, f"the job is {job.status}: only an unfinished one has a priority to set")
    changes: dict[str, Any] = {"priority": ranking.priority, "is_ranked_by_admin": caller.is_admin}
    line = f"{caller.name} set the priority to {ranking.priority}"
    _announce(service, job_id, lambda job: None if job.has_ended else job.changed(line, **changes))
    return status_document(service.jobs.latest(job_id), str(request.base_url))


@router.get("/jobs/{job_id}/results", responses=RESULTS)
def job_results(
    job_id: str,
    request: Request,
    service: CurrentService,
    caller: CurrentCaller,
    links: Annotated[Literal["all"] | None, Query(description="Links to every output, whatever was asked for")] = None,
    expires_in: Annotated[float | None, Query(gt=0, description="The seconds that signed links last")] = None,
) -> Response:
    """Return a successful job's results, in the form that its request chose."""
    job = service.successful_job(job_id, caller)
    return results_response(service, job, Delivery() if links else job.delivery, request, expires_in)


@router.get("/jobs/{job_id}/log")
def job_log(job_id: str, service: CurrentService, caller: CurrentCaller) -> Any:
    """List what has happened to the job, the oldest line first."""
    lines = service.job(job_id, caller).log
    return {"log": [{"time": moment.isoformat(), "message": as_inputs(line)} for moment, line in lines]}


@router.post("/jobs/{job_id}/retry", status_code=201, responses=CREATED)
def retry(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    """Make a new job from the request of a failed or dismissed one, planned from the scene as it is now.

    A batch's job keeps its id.
    """
    job = service.job(job_id, caller)
    if job.status not in ("failed", "dismissed"):
        raise RefusalError(409, f"the job is {job.status}: only a failed or dismissed one can be retried")
    if not job.batch:
        return created(accept(service, Order.of(job), request), str(request.base_url))
    _announce(service, job_id, lambda job: job.reopened() if job.status in ("failed", "dismissed") else None)
    return created(service.jobs.latest(job_id), str(request.base_url))


@router.get("/callback-secret")
def callback_secret(service: CurrentService, caller: CurrentCaller) -> Any:
    """Return the secret that signs the callbacks of the caller's jobs."""
    return {"secret": service.signer.callback_secret(caller.name)}
