"""Routes that describe the service and its filters, and that start jobs."""

import asyncio
import re
import time
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool

from stillscene.filters.core.registry import filter_class, filter_names, is_auto
from stillscene.service.api import openapi
from stillscene.service.api.bodies import order_of, read_execute
from stillscene.service.api.context import CurrentService, Service
from stillscene.service.api.page import redirect_to_page
from stillscene.service.api.results import results_response
from stillscene.service.api.schemas import Execute, Inputs, Output, StatusInfo
from stillscene.service.guards.access import CurrentCaller
from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.documents import OGC_REL, OUTPUTS, link, status_document
from stillscene.service.jobs.records import Job
from stillscene.workers.reports.report import summary
from stillscene.workers.reports.stac import MEDIA_TYPES

router = APIRouter()
Body = Annotated[Execute, Depends(read_execute)]

_CLASSES = "core", "ogc-process-description", "json", "oas30", "job-list", "callback", "dismiss"
_TAKES_EXECUTE = openapi.json_body(Execute)
_LONGEST_WAIT = 60


@router.get("/")
async def landing_page(request: Request, service: CurrentService) -> Any:
    """Links to the service's resources. A browser is redirected to the web page."""
    if "text/html" in request.headers.get("accept", "") and request.query_params.get("f") != "json":
        return redirect_to_page()
    base = str(request.base_url)
    links = [
        link(base, "self", "This document"),
        link(f"{base}page/", "alternate", "The web page", "text/html"),
        link(f"{base}api", "service-desc", "The API", openapi.MEDIA_TYPE),
        link(f"{base}conformance", f"{OGC_REL}conformance", "Conformance classes"),
        link(f"{base}processes", f"{OGC_REL}processes", "Filters"),
        link(f"{base}jobs", f"{OGC_REL}job-list", "Jobs"),
        link(f"{base}batches", "related", "Batches"),
    ]
    if dashboard := service.settings.dashboard_url or (service.settings.is_open and service.cluster.dashboard):
        links.append(link(dashboard, "monitor", "Dask dashboard", "text/html"))
    return JSONResponse(
        {"title": "Stillscene", "description": request.app.description, "links": links}, headers={"Vary": "Accept"}
    )


@router.get("/api", include_in_schema=False)
@router.get("/openapi.json", include_in_schema=False)
def api_definition(request: Request) -> Response:
    return JSONResponse(openapi.openapi_document(request.app), media_type=openapi.MEDIA_TYPE)


@router.get("/conformance")
async def conformance() -> Any:
    return {"conformsTo": [f"http://www.opengis.net/spec/ogcapi-processes-1/1.0/conf/{name}" for name in _CLASSES]}


@router.get("/processes")
def list_processes(
    request: Request, limit: Annotated[int, Query(ge=1)] = 100, offset: Annotated[int, Query(ge=0)] = 0
) -> Any:
    names, links = ["auto", *filter_names()], [link(str(request.url), "self", "This list")]
    if offset + limit < len(names):
        links.append(link(str(request.url.include_query_params(offset=offset + limit)), "next", "More"))
    return {"processes": [_process_summary(name, request) for name in names[offset : offset + limit]], "links": links}


@router.get("/processes/{process}")
def describe_process(process: str, request: Request) -> Any:
    inputs = {}
    models: list[Any] = [Inputs] if is_auto(process) else [Inputs, filter_class(process)]
    for model in models:
        schema = openapi.inlined_schema(model)
        for name, field in schema["properties"].items():
            inputs[name] = {
                "title": name,
                "description": " ".join(field.pop("description", "").split()),
                "keywords": ["job" if model is Inputs else "filter"],
                "minOccurs": int(name in schema.get("required", ())),
                "maxOccurs": 1,
                "schema": field,
            }
    binary = {"type": "string", "format": "binary"}
    schemas: dict[str, dict[str, Any]] = {name: binary | {"contentMediaType": kind} for name, kind in OUTPUTS.items()}
    schemas["scene"]["anyOf"] = [binary | {"contentMediaType": kind} for kind in MEDIA_TYPES.values()]
    outputs = {name: {"title": name, "schema": schema} for name, schema in schemas.items()}
    return _process_summary(process, request) | {"inputs": inputs, "outputs": outputs}


def _process_summary(process: str, request: Request) -> dict[str, Any]:
    name, about = (
        ("auto", "Chooses the filter and noise model from the scene.")
        if is_auto(process)
        else ((kind := filter_class(process)).name, kind.summary())
    )
    here = f"{request.base_url}processes/{name}"
    return {
        "id": name,
        "title": name,
        "description": about,
        "version": request.app.version,
        "jobControlOptions": ["sync-execute", "async-execute", "dismiss"],
        "outputTransmission": ["reference", "value"],
        "links": [link(here, "self", "Description"), link(f"{here}/execution", f"{OGC_REL}execute", "Execute")],
    }


@router.post("/processes/{process}/plan", openapi_extra=_TAKES_EXECUTE)
def dry_run(process: str, caller: CurrentCaller, execute: Body, service: CurrentService) -> Any:
    """Shows what the same request to `execution` would do, and its cost. Nothing is stored."""
    return summary(service.admission.plan(order_of(process, execute, caller))[1])


@router.post(
    "/processes/{process}/execution",
    openapi_extra=_TAKES_EXECUTE,
    responses={
        200: {"model": dict[str, Output]},
        201: {"model": StatusInfo},
        204: {"description": "Raw: the results are in Link headers"},
    },
)
async def execute_process(
    process: str,
    caller: CurrentCaller,
    execute: Body,
    request: Request,
    service: CurrentService,
    prefer: Annotated[str, Header()] = "",
    idempotency_key: Annotated[str, Header(max_length=200)] = "",
) -> Response:
    """Starts a job. The answer holds the results if the job is small and ends in time, and else the job's status.

    Send `Prefer: respond-async` to get the status at once.
    """
    order = await run_in_threadpool(order_of, process, execute, caller)
    job, base = await run_in_threadpool(accept, service, order, request, idempotency_key), str(request.base_url)
    if "respond-async" in prefer.lower() or execute.mode == "async":
        return created(job, base, {"Preference-Applied": "respond-async"})
    asked = re.search(r"wait=(\d{1,6})", prefer)
    deadline = time.monotonic() + (min(int(asked[1]), _LONGEST_WAIT) if asked else _LONGEST_WAIT) * job.is_small
    while not job.has_ended and time.monotonic() < deadline and not service.runner.draining.is_set():
        await asyncio.sleep(0.02)
        job = await run_in_threadpool(service.jobs.latest, job.id)
    if not job.has_ended:
        return created(job, base)
    job = await run_in_threadpool(service.successful_job, job.id, caller)
    return await run_in_threadpool(results_response, service, job, order.delivery, request)


def accept(service: Service, order: Order, request: Request, idempotency_key: str | None = None) -> Job:
    service.check_taking_jobs()
    job = service.admission.accept(order, str(request.base_url), idempotency_key)
    service.runner.wake.set()
    return job


def created(job: Job, base: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse(status_document(job, base), 201, {"Location": f"{base}jobs/{job.id}"} | (headers or {}))
