"""Routes that list, show, dismiss and retry jobs."""

import math
import time
from datetime import UTC, datetime
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse

from stillscene.filters.core.errors import InputError, suggestion
from stillscene.service.api.context import CurrentService
from stillscene.service.api.processes import accept, created
from stillscene.service.api.schemas import JobList, Output, StatusInfo
from stillscene.service.guards.access import CurrentCaller
from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.documents import link, results_document, status_document
from stillscene.service.jobs.records import Entry, Status, time_of
from stillscene.service.refusals import RefusalError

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
) -> Response:
    """Lists the caller's jobs, the newest first."""
    statuses, names, (start, end), limit = (
        _comma_separated(status),
        _comma_separated(processes),
        _interval(period),
        min(limit, _LONGEST_PAGE),
    )
    for word in statuses - set(get_args(Status)):
        raise InputError(f"unknown status '{word}': {suggestion(word, get_args(Status))}")

    def is_wanted(entry: Entry) -> bool:
        if (
            not caller.sees(entry.owner)
            or (statuses and entry.status not in statuses)
            or (names and entry.process not in names)
        ):
            return False
        if shortest is not None or longest is not None:
            seconds = (entry.finished or time.time()) - entry.started
            if not entry.started or not (shortest or 0) <= seconds <= (math.inf if longest is None else longest):
                return False
        return not period or start <= time_of(entry.id) <= end

    if not service.jobs.catalogue.is_loaded.wait(20):
        raise RefusalError(503, "the list of jobs is still loading: try again", headers={"Retry-After": "5"})
    entries = (
        service.jobs.catalogue.newest(is_wanted, limit + 1, before)
        if not kinds or "process" in _comma_separated(kinds)
        else []
    )
    links, base = [link(str(request.url), "self", "This list")], str(request.base_url)
    if len(entries) > limit:
        links.append(link(str(request.url.include_query_params(before=entries[limit - 1].id)), "next", "Older jobs"))
    return JSONResponse(
        {"jobs": [status_document(job, base) for job in service.jobs.records_of(entries[:limit])], "links": links}
    )


def _comma_separated(values: list[str] | None) -> set[str]:
    return {word.strip().lower() for value in values or () for word in value.split(",")} - {""}


def _interval(text: str | None) -> tuple[float, float]:
    """Parse the ``datetime`` query into POSIX start and end times. A single instant stands for one second."""

    def moment(part: str, if_open: float) -> float:
        if part in ("", ".."):
            return if_open
        parsed = datetime.fromisoformat(part.replace(" ", "+"))
        return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()

    start, slash, end = (text or "/").partition("/")
    try:
        return moment(start, -math.inf), moment(end, math.inf) if slash else moment(start, math.inf) + 1
    except (ValueError, OverflowError):
        raise InputError("datetime: write it as 2026-01-31T12:00:00Z, or two of those around a slash") from None


@router.get("/jobs/{job_id}", responses={200: {"model": StatusInfo}})
def job_status(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    return JSONResponse(status_document(service.job(job_id, caller), str(request.base_url)))


@router.delete("/jobs/{job_id}", responses={200: {"model": StatusInfo}})
def dismiss(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    """Stops the job, or deletes its results from the store. An output written elsewhere stays."""
    if service.job(job_id, caller).status != "dismissed":
        service.jobs.marker(job_id).write(b"")
    if job := service.jobs.change(
        job_id, lambda job: None if job.status == "dismissed" else job.ended("dismissed", "dismissed")
    ):
        service.runner.stop_job(job_id)
        service.runner.upkeep.settle(job)
    return status_document(job or service.jobs.latest(job_id), str(request.base_url))


@router.get("/jobs/{job_id}/results", responses={200: {"model": dict[str, Output]}})
def job_results(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    return results_document(service.successful_job(job_id, caller), service.jobs, str(request.base_url))


@router.get("/jobs/{job_id}/log")
def job_log(job_id: str, service: CurrentService, caller: CurrentCaller) -> Any:
    return {"log": [{"time": moment.isoformat(), "message": line} for moment, line in service.job(job_id, caller).log]}


@router.post("/jobs/{job_id}/retry", status_code=201, responses={201: {"model": StatusInfo}})
def retry(job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    """Makes a new job from the request of a failed or dismissed one, planned from the scene as it is now."""
    job = service.job(job_id, caller)
    if job.status not in ("failed", "dismissed"):
        raise RefusalError(409, f"the job is {job.status}: only a failed or dismissed one can be retried")
    order = Order(job.owner, job.request, job.output, job.priority, job.subscriber)
    return created(accept(service, order, request), str(request.base_url))
