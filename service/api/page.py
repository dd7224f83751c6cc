"""The web page, and the routes that only it needs."""

import time
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi import Path as InPath
from fastapi.responses import FileResponse, JSONResponse
from pydantic import FiniteFloat

from stillscene.filters.core.geometry import Box
from stillscene.service.api.context import CurrentService
from stillscene.service.guards.access import COOKIE, CurrentCaller
from stillscene.service.jobs.store import JobStore
from stillscene.service.refusals import RefusalError
from stillscene.workers.reports.tiles import FINE, TILE, Side, Tiles

router = APIRouter(include_in_schema=False)
_FOLDER = Path(__file__).parents[1] / "page"
_POLICY = "default-src 'self'; img-src 'self' blob: data:; object-src 'none'; base-uri 'none'; frame-ancestors 'none'"
_Index = Annotated[int, InPath(ge=0, le=1 << 20)]
_View = Annotated[int, Query(ge=0)]
_Ends = Annotated[tuple[FiniteFloat, ...], Query()]


def redirect_to_page() -> Response:
    return Response(status_code=303, headers={"Location": "page/", "Vary": "Accept"})


@router.get("/page/")
@router.get("/page/{name}")
def page_file(name: str = "index.html") -> Response:
    if name not in [path.name for path in _FOLDER.iterdir()]:
        raise RefusalError(404, "the page has no such file")
    return FileResponse(_FOLDER / name, headers={"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"})


@router.post("/session")
async def sign_in(request: Request, caller: CurrentCaller) -> Response:
    """Put the caller's token in a cookie, because images and downloads cannot send a bearer token."""
    response = JSONResponse({"name": caller.name, "tokens": bool(caller.token)})
    if caller.token:
        is_https = request.url.scheme == "https"
        response.set_cookie(COOKIE, caller.token, httponly=True, samesite="strict", secure=is_https)
    return response


@router.delete("/session", status_code=204)
async def sign_out(response: Response) -> None:
    response.delete_cookie(COOKIE)


def _callers_tiles(job_id: str, service: CurrentService, caller: CurrentCaller) -> tuple[Tiles, bool]:
    """Return ``_tiles`` for a successful job that the caller may see. The answer is at most ten seconds old."""
    return _tiles(service.jobs, service.successful_job(job_id, caller).id, int(time.monotonic() // 10))


@lru_cache(maxsize=16)
def _tiles(jobs: JobStore, job_id: str, _moment: int) -> tuple[Tiles, bool]:
    """Return a job's tiles, and whether its input is unchanged. A new ``_moment`` makes the cached answer expire."""
    plan = jobs.plan(job_id)
    return Tiles(plan, jobs.output(jobs.latest(job_id))), plan.scene.version() == plan.input_version


_JobTiles = Annotated[tuple[Tiles, bool], Depends(_callers_tiles)]


@router.get("/jobs/{job_id}/tiles")
def describe_tiles(job_tiles: _JobTiles) -> Any:
    """Return the grid of a job's picture tiles, and the bands and dates that can be viewed."""
    tiles, is_unchanged = job_tiles
    return {
        "height": tiles.plan.result.height,
        "width": tiles.plan.result.width,
        "tile": TILE,
        "levels": tiles.levels,
        "compared": FINE + 1,  # the number of zoom levels at which before and after differ
        "before": is_unchanged,
        "views": [{"band": view.band, "date": view.date} for view in tiles.views],
    }


@router.get("/jobs/{job_id}/tiles/stretch")
def stretch(job_tiles: _JobTiles, view: _View, top: int, left: int, bottom: int, right: int) -> Any:
    """Return the display range of each band of a view, measured in one rectangle of the scene."""
    tiles, is_unchanged = job_tiles
    box = Box(top, left, bottom, right).clipped(tiles.plan.scene.box)
    if view >= len(tiles.views) or min(box.shape) <= 0:
        raise RefusalError(404, "the scene has no such view")
    return tiles.stretch(view, box, is_unchanged)


@router.get("/jobs/{job_id}/tiles/{side}/{level}/{column}/{row}.png")
def tile(
    job_tiles: _JobTiles,
    side: Side,
    level: _Index,
    column: _Index,
    row: _Index,
    view: _View = 0,
    low: _Ends = (),
    high: _Ends = (),
) -> Response:
    """Return one tile as a PNG, stretched from ``low`` to ``high`` in each band if those are given."""
    tiles, is_unchanged = job_tiles
    if not tiles.covers(level, column, row) or view >= len(tiles.views):
        raise RefusalError(404, "the scene has no such tile")
    if side != "after" and not is_unchanged:  # the file that is there now was never checked at admission
        raise RefusalError(410, "the scene has changed or gone since this job ran")
    picture = tiles.png(side, level, column, row, view, list(zip(low, high, strict=False)))
    return Response(picture, media_type="image/png", headers={"Cache-Control": "private, max-age=3600"})
