"""Routes that start, show, dismiss and retry batches."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool

from stillscene.filters.core.errors import InputError
from stillscene.service.api import openapi
from stillscene.service.api.bodies import order_of, read_json, scene_options, unqualified, validated
from stillscene.service.api.context import CurrentService, Service
from stillscene.service.api.processes import IdempotencyKey
from stillscene.service.api.schemas import BatchRequest, Execute, ScenePlace
from stillscene.service.guards.access import Caller, CurrentCaller
from stillscene.service.jobs.batches.admission import BatchAdmission, Sources
from stillscene.service.jobs.batches.documents import batch_document, collection_document, item_document
from stillscene.service.jobs.batches.records import Batch, BatchScene
from stillscene.service.jobs.documents import link
from stillscene.service.jobs.ids import batch_led_by
from stillscene.service.jobs.records import Entry
from stillscene.service.refusals import RefusalError, no_such_job
from stillscene.service.settings import LARGEST_BATCH_BODY
from stillscene.workers.errors import DiskFullError

router = APIRouter()


@router.post("/batches", status_code=201, openapi_extra=openapi.json_body(BatchRequest))
async def start_batch(
    request: Request, service: CurrentService, caller: CurrentCaller, idempotency_key: IdempotencyKey = ""
) -> Response:
    """Start a job for each scene. The scenes are opened later, and a bad one fails alone."""
    document, base = await read_json(request, LARGEST_BATCH_BODY), str(request.base_url)

    def accept() -> Response:
        service.check_taking_jobs()
        asked = validated(BatchRequest, document)
        inputs = unqualified(asked.inputs)
        shared = inputs.pop("scene", {})
        if not isinstance(shared, dict) or "href" in shared or inputs.keys() & {"second", "more_scenes"}:
            raise InputError("inputs holds what the scenes share: give their files in scenes")
        body = {"inputs": inputs | {"scene": shared | {"href": "scene"}}, "subscriber": asked.subscriber}
        order = order_of(asked.process, validated(Execute, body), caller)
        scenes = [_scene(each if isinstance(each, list) else [each]) for each in asked.scenes]
        if asked.prefix:
            scenes.append(BatchScene(files=(f"{asked.prefix.href.rstrip('/')}/",)))
        items = asked.items["href"] if isinstance(asked.items, dict) and "href" in asked.items else asked.items
        admission = BatchAdmission(service.jobs, service.settings)
        batch = admission.accept(asked.name, order, Sources(scenes, items), base, idempotency_key)
        service.runner.wake.set()
        return JSONResponse(_status(service, batch, request), 201, {"Location": f"{base}batches/{batch.id}"})

    return await run_in_threadpool(accept)


def _scene(files: list[ScenePlace]) -> BatchScene:
    return BatchScene(files=tuple(file.href for file in files), choices=scene_options(files[0]))


def _status(service: Service, batch: Batch, request: Request) -> dict[str, Any]:
    return batch_document(batch, service.jobs, str(request.base_url), service.cluster.hindrance)


def _batch(service: Service, batch_id: str, caller: Caller) -> Batch:
    """Return a batch. Another owner's batch gives the same 404 as one that does not exist."""
    service.wait_for_catalogue()
    batch = service.jobs.find_batch(batch_id)
    if not batch or not caller.sees(batch.template.owner):
        raise RefusalError(404, f"there is no batch {batch_id[:40]}: check the id, or it may have expired")
    service.jobs.active_batch(batch_id)  # take it up, in case another replica has just accepted it
    return batch


@router.get("/batches")
def list_batches(
    request: Request,
    service: CurrentService,
    caller: CurrentCaller,
    limit: Annotated[int, Query(ge=1, le=100)] = 10,
    before: str | None = None,
    owner: str | None = None,
) -> Any:
    """List the caller's batches, the newest first."""

    def is_first(entry: Entry) -> bool:
        return bool(batch_led_by(entry.id)) and caller.sees(entry.owner) and owner in (None, entry.owner)

    service.wait_for_catalogue()
    ids = [batch_led_by(entry.id) or "" for entry in service.jobs.catalogue.newest(is_first, limit + 1, before)]
    links = [link(str(request.url), "self", "This list")]
    if len(ids) > limit:
        links.append(link(str(request.url.include_query_params(before=ids[limit - 1])), "next", "Older batches"))
    batches = filter(None, map(service.jobs.find_batch, ids[:limit]))
    return {"batches": [_status(service, batch, request) for batch in batches], "links": links}


@router.get("/batches/{batch_id}")
def batch_status(batch_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    """Return a batch's status, with the number of its jobs in each state."""
    return _status(service, _batch(service, batch_id, caller), request)


@router.delete("/batches/{batch_id}")
def dismiss_batch(batch_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    """Dismiss the batch's jobs that are unfinished. The results so far stay."""
    return _instructed(service, _batch(service, batch_id, caller), "dismiss", request)


@router.post("/batches/{batch_id}/retry")
def retry_batch(batch_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    """Run the failed jobs again, and after a dismissal the dismissed ones too."""
    return _instructed(service, _batch(service, batch_id, caller), "retry", request)


def _instructed(service: Service, batch: Batch, action: Literal["dismiss", "retry"], request: Request) -> Any:
    """Store an instruction for a batch, work on it for a few seconds, and return the batch's status.

    Any replica carries out the rest in the background.
    """
    jobs = service.jobs

    def instruct() -> None:
        jobs.mark(batch.id)
        jobs.batches.instruct(batch.id, action)
        jobs.mark(batch.id)

    jobs.health.despite_fullness(instruct)
    with suppress(DiskFullError):  # the instruction holds, and the jobs' own records follow when there is room
        if active := jobs.active_batch(batch.id):
            service.runner.upkeep.batches.carry_out(active, seconds=5)
    return _status(service, batch, request)


@router.get("/batches/{batch_id}/results")
def batch_results(batch_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    """Return the results so far as a STAC collection."""
    return JSONResponse(collection_document(_batch(service, batch_id, caller), service.jobs, str(request.base_url)))


@router.get("/batches/{batch_id}/items/{job_id}")
def batch_item(batch_id: str, job_id: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    """Return the STAC item of one of a batch's results."""
    job = service.successful_job(job_id, caller)
    if job.batch != batch_id:
        raise no_such_job(job_id)
    return item_document(job, service.jobs, str(request.base_url))
