"""Routes that describe the service and its filters, and that start jobs."""

import asyncio
import json
import re
import time
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.concurrency import run_in_threadpool

from stillscene.filters.registry import filter_class, filter_names, is_auto
from stillscene.service.api import openapi, schemas
from stillscene.service.api.bodies import order_of, process_id, read_execute
from stillscene.service.api.context import CurrentService, Service
from stillscene.service.api.page import redirect_to_page
from stillscene.service.api.results import RESULTS, monitor_link, results_response
from stillscene.service.api.schemas import Execute, Inputs, StatusInfo
from stillscene.service.guards.access import CurrentCaller
from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.documents import OGC_REL, OUTPUTS, link, status_document
from stillscene.service.jobs.records import Job
from stillscene.service.refusals import RefusalError
from stillscene.service.spelling import as_inputs
from stillscene.workers.reports.report import summary
from stillscene.workers.reports.stac import MEDIA_TYPES


def _known(process: str) -> str:
    """Raise ``UnknownFilterError`` unless a process exists. Return its name as spelt, which stored keys depend on."""
    process_id(process)
    return process


router = APIRouter()
Body = Annotated[Execute, Depends(read_execute)]
IdempotencyKey = Annotated[str, Header(max_length=200)]
# Listed before the body, so that an unknown process is answered as such whatever was sent to it.
KnownProcess = Annotated[str, Depends(_known)]

_CLASSES = "core", "ogc-process-description", "json", "oas30", "job-list", "callback", "dismiss"
_TAKES_EXECUTE = openapi.json_body(Execute)
_CALLBACKS = (
    openapi.callback("successUri", schemas.Output, by_name=True)
    | openapi.callback("inProgressUri", StatusInfo)
    | openapi.callback("failedUri", StatusInfo)
)
_ABOUT_AUTO = "Chooses the filter and noise model from the scene."
_LONGEST_WAIT = 60  # seconds for which a request waits for its job
CREATED: dict[int | str, dict[str, Any]] = {
    201: {"model": StatusInfo, "headers": {"Location": {"description": "The job", "schema": {"type": "string"}}}}
}


@router.get("/", responses={200: {"model": schemas.LandingPage}, 303: {"description": "A browser goes to the page"}})
async def landing_page(request: Request, service: CurrentService) -> Any:
    """Link to the service's resources. A browser is redirected to the web page."""
    if _prefers_html(request.headers.get("accept", "")) and request.query_params.get("f") != "json":
        return redirect_to_page()
    base = str(request.base_url)
    links = [
        link(base, "self", "This document"),
        link(f"{base}page/", "alternate", "The web page", "text/html"),
        link(f"{base}api", "service-desc", "The API", openapi.MEDIA_TYPE),
        link(f"{base}api.html", "service-doc", "The API as a page", "text/html"),
        link(f"{base}conformance", f"{OGC_REL}conformance", "Conformance classes"),
        link(f"{base}processes", f"{OGC_REL}processes", "Filters"),
        link(f"{base}jobs", f"{OGC_REL}job-list", "Jobs"),
        link(f"{base}batches", "related", "Batches"),
    ]
    if dashboard := service.settings.dashboard_url or (service.settings.is_open and service.cluster.dashboard):
        links.append(link(dashboard, "monitor", "Dask dashboard", "text/html"))
    document = {"title": "Stillscene", "description": request.app.description, "links": links}
    return JSONResponse(document, headers={"Vary": "Accept"})


def _prefers_html(accept: str) -> bool:
    """Tell whether an Accept header ranks HTML at least as high as JSON, as a browser's does."""

    def weight(kind: str) -> float:
        found = re.search(rf"{kind}(?:[^,]*;\s*q=(\d(?:\.\d*)?))?", accept.lower())
        return float(found[1] or 1) if found else 0

    return weight("text/html") > 0 and weight("text/html") >= weight("application/json")


@router.get("/api", include_in_schema=False)
@router.get("/openapi.json", include_in_schema=False)
def api_definition(request: Request) -> Response:
    return JSONResponse(openapi.openapi_document(request.app, str(request.base_url)), media_type=openapi.MEDIA_TYPE)


@router.get("/api.html", include_in_schema=False)
def api_page(request: Request) -> Response:
    page = openapi.as_html(openapi.openapi_document(request.app, str(request.base_url)))
    return HTMLResponse(page, headers={"Content-Security-Policy": "default-src 'none'"})


@router.get("/conformance", responses={200: {"model": schemas.Conformance}})
async def conformance() -> Any:
    """List the classes of OGC API - Processes that the service implements."""
    return {"conformsTo": [f"http://www.opengis.net/spec/ogcapi-processes-1/1.0/conf/{name}" for name in _CLASSES]}


@router.get("/processes", responses={200: {"model": schemas.ProcessList}})
def list_processes(
    request: Request, limit: Annotated[int, Query(ge=1)] = 100, offset: Annotated[int, Query(ge=0)] = 0
) -> Any:
    """List the filters, and `auto`."""
    names = ["auto", *filter_names()]
    links = [link(str(request.url), "self", "This list")]
    if offset + limit < len(names):
        links.append(link(str(request.url.include_query_params(offset=offset + limit)), "next", "More"))
    return {"processes": [_process_summary(name, request) for name in names[offset : offset + limit]], "links": links}


@router.get("/processes/{process}", responses={200: {"model": schemas.Process}})
def describe_process(process: str, request: Request) -> Any:
    """Describe a filter's inputs and outputs. The inputs are the options of a job, and the filter's parameters."""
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
                "maxOccurs": "unbounded" if name == "scene" else 1,
                "schema": field,
            }
    outputs: dict[str, Any] = {name: {"title": name, "schema": _output_schema(kind)} for name, kind in OUTPUTS.items()}
    outputs["scene"]["schema"]["oneOf"] = list(map(_output_schema, MEDIA_TYPES.values()))  # the first is the default
    outputs["noise_map"]["description"] = "It is made only if the input noise_map is true."
    return _process_summary(process, request) | {"inputs": inputs, "outputs": outputs}


def _output_schema(kind: str) -> dict[str, Any]:
    shape = {"type": "object"} if kind.endswith("json") else {"type": "string", "format": "binary"}
    return shape | {"contentMediaType": kind}


def _process_summary(process: str, request: Request) -> dict[str, Any]:
    name = process_id(process)
    about = _ABOUT_AUTO if is_auto(process) else filter_class(process).summary()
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
def dry_run(caller: CurrentCaller, process: KnownProcess, execute: Body, service: CurrentService) -> Any:
    """Show what the same request to `execution` would do, and its cost. Nothing is stored."""
    _, plan = service.admission.plan(order_of(process, execute, caller))
    return json.loads(as_inputs(json.dumps(summary(plan))))  # any of its lines may mention an option


@router.post(
    "/processes/{process}/execution",
    openapi_extra=_TAKES_EXECUTE | {"callbacks": _CALLBACKS},
    responses=RESULTS | CREATED,
)
async def execute_process(
    caller: CurrentCaller,
    process: KnownProcess,
    execute: Body,
    request: Request,
    service: CurrentService,
    prefer: Annotated[str, Header()] = "",
    idempotency_key: IdempotencyKey = "",
) -> Response:
    """Start a job. The answer holds the results if the job is small and ends in time, and else the job's status.

    Send `Prefer: respond-async` to get the status at once.
    """
    order = await run_in_threadpool(order_of, process, execute, caller)
    job = await run_in_threadpool(accept, service, order, request, idempotency_key)
    base = str(request.base_url)
    prefer = ",".join(request.headers.getlist("prefer")).lower()  # the argument holds only the first of several
    if "respond-async" in prefer or execute.mode == "async":
        return created(job, base, {"Preference-Applied": "respond-async"})
    asked = re.search(r'wait\s*=\s*"?(\d{1,6})', prefer)
    deadline = time.monotonic() + (min(int(asked[1]), _LONGEST_WAIT) if asked else _LONGEST_WAIT)
    while job.is_small and not job.has_ended and time.monotonic() < deadline and not service.runner.draining.is_set():
        await asyncio.sleep(0.02)
        job = await run_in_threadpool(service.jobs.latest, job.id)
    if not job.has_ended:
        return created(job, base)
    try:
        job = await run_in_threadpool(service.successful_job, job.id, caller)
    except RefusalError as refusal:  # without this link the caller could not find the job's log, or retry it
        refusal.headers = (refusal.headers or {}) | {"Link": monitor_link(job, base)}
        raise
    return await run_in_threadpool(results_response, service, job, order.delivery, request)


def accept(service: Service, order: Order, request: Request, idempotency_key: str | None = None) -> Job:
    """Admit an order as a job, wake the runner, and return the job."""
    service.check_taking_jobs()
    job = service.admission.accept(order, str(request.base_url), idempotency_key)
    service.runner.wake.set()
    return job


def created(job: Job, base: str, headers: dict[str, str] | None = None) -> Response:
    """Return the 201 answer for a new job, with its status document and its address."""
    return JSONResponse(status_document(job, base), 201, {"Location": f"{base}jobs/{job.id}"} | (headers or {}))
