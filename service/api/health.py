"""Routes for probes and monitoring."""

from collections import Counter
from typing import Any

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stillscene.service import telemetry
from stillscene.service.api.context import CurrentService
from stillscene.service.refusals import RefusalError
from stillscene.workers.errors import DiskFullError

router = APIRouter()


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def liveness() -> Any:
    """Tell whether this replica's process answers."""
    return {"status": "ok"}


@router.get("/readyz")
def readiness(service: CurrentService) -> Any:
    """Tell whether this replica can run jobs. A cluster with no worker counts as ready, since jobs make it grow."""
    service.check_taking_jobs()
    if not service.cluster.client:
        raise RefusalError(503, "the Dask scheduler does not answer")
    try:
        service.jobs.health.check()
    except DiskFullError:
        raise RefusalError(503, "the store is full: dismiss jobs, or free some space") from None
    return {"status": "ok", "cores": service.cluster.capacity.cores}


@router.get("/readyz/api")
def api_readiness(service: CurrentService) -> Any:
    """Tell whether this replica can answer requests. It can without a scheduler, and with a store that is full."""
    service.check_taking_jobs()
    service.jobs.health.check_readable()
    return {"status": "ok"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(service: CurrentService) -> Response:
    """Return this replica's metrics, for Prometheus."""
    counts = Counter(job.status for job in service.jobs.catalogue.unfinished_jobs())
    counts["accepted"] += sum(not entry.number for entry in service.jobs.catalogue.unfinished_in_batches())
    for status in "accepted", "running":
        telemetry.UNFINISHED.labels(status).set(counts[status])
    telemetry.CORES.set(service.cluster.capacity.cores)
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
