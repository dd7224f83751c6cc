"""The FastAPI application: its routes, and one table from exceptions to HTTP errors."""

import errno
import time
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stillscene.filters.core.errors import InputError
from stillscene.filters.registry import UnknownFilterError
from stillscene.service import telemetry
from stillscene.service.api import batches, files, health, jobs, page, processes
from stillscene.service.api.bodies import first_problem
from stillscene.service.api.context import Service
from stillscene.service.api.forwarding import AsForwarded
from stillscene.service.api.schemas import Problem
from stillscene.service.guards.access import refuse_foreign_pages
from stillscene.service.refusals import RefusalError, unavailable
from stillscene.service.spelling import as_inputs, input_name
from stillscene.workers.errors import AccessError, DiskFullError, StorageError, one_line, without_queries
from stillscene.workers.outputs.writer import OutputExistsError
from stillscene.workers.storage.location import Location

# The first type that fits an error decides its answer.
_REFUSALS: dict[type[Exception], Any] = {
    RefusalError: lambda error: error,
    UnknownFilterError: lambda error: RefusalError(404, one_line(error), "no-such-process"),
    OutputExistsError: lambda error: RefusalError(409, f"{error.location} already exists: choose another output"),
    InputError: lambda error: RefusalError(422, one_line(error)),
    RequestValidationError: lambda error: RefusalError(422, str(first_problem(error.errors()))),
    HTTPException: lambda error: RefusalError(
        error.status_code, f"{error.detail}: see /api for the routes", headers=error.headers
    ),
    ClientDisconnect: lambda error: RefusalError(400, "the request broke off"),
    StorageError: lambda error: unavailable(one_line(error)),
    DiskFullError: lambda error: RefusalError(507, "the store is full: dismiss jobs, or free some space"),
    OSError: lambda error: unavailable(f"storage failed: {one_line(error)}"),
    Exception: lambda error: RefusalError(500, "the service failed at this request: its log has the cause"),
}


def create_app(service: Service) -> FastAPI:
    """Return the application that serves ``service``, with all its routes and error handlers."""
    app = FastAPI(
        title="Stillscene",
        description="Denoises whole optical and radar scenes.",
        version=version("stillscene"),
        openapi_url=None,
        dependencies=[Depends(refuse_foreign_pages)],
        responses={status: {"model": Problem} for status in ("4XX", "5XX")},
    )
    app.state.service = service
    for module in jobs, batches, processes, files, page, health:
        app.include_router(module.router)
    for kind in _REFUSALS:
        app.add_exception_handler(kind, _problem_response)
    app.add_middleware(_RequestObserver)
    app.add_middleware(AsForwarded, settings=service.settings)
    return app


async def _problem_response(request: Request, error: Exception) -> Response:
    """Return the problem document for an error, with its options spelt as REST inputs."""
    store = request.app.state.service.settings.store
    if isinstance(error, AccessError) and error.location and Location(error.location).is_under(store):
        error = StorageError(f"the store may be read-only, as {error}")  # which is no fault of the request
    elif isinstance(error, OSError) and error.errno == errno.EROFS:
        error = StorageError("the store is on a read-only disk: mount that for writing, or choose another store")
    refusal = next(make(error) for kind, make in _REFUSALS.items() if isinstance(error, kind))
    problem = {
        "type": refusal.type,
        "title": HTTPStatus(refusal.status).phrase,
        "status": refusal.status,
        "detail": as_inputs(without_queries(str(refusal))),
    }
    if isinstance(error, InputError) and error.option:
        problem["option"] = input_name(error.option)
    allowed = {"Allow": ", ".join(_methods_at(request))} if refusal.status == 405 else {}
    return JSONResponse(problem, refusal.status, (refusal.headers or {}) | allowed)


def _methods_at(request: Request) -> list[str]:
    """Return the methods of every route with the request's path. The router itself names only the first route's."""

    def is_routed(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.routes)

    return list(filter(is_routed, ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")))


class _RequestObserver:
    """Middleware that times each request, and forbids browsers to guess a response's content type."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.monotonic()

        async def observed(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"x-content-type-options", b"nosniff")]
                route = getattr(scope.get("route"), "name", "unknown")
                telemetry.REQUESTS.labels(route, message["status"]).observe(time.monotonic() - started)
            await send(message)

        await self._app(scope, receive, observed)
