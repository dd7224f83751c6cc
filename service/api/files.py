"""Routes that upload scenes and download results, with the range requests that let GDAL read a part."""

import mimetypes
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from anyio import from_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from stillscene.filters.core.errors import InputError
from stillscene.service.api.context import CurrentService
from stillscene.service.guards.access import Caller, CurrentCaller
from stillscene.service.jobs.documents import result_files
from stillscene.service.jobs.ids import new_id
from stillscene.service.refusals import RefusalError
from stillscene.workers.outputs.cog import auxiliary_of
from stillscene.workers.reports.stac import MEDIA_TYPES
from stillscene.workers.storage.location import Location

router = APIRouter()
_PIECE = 4 << 20  # bytes read from storage at a time
BINARY = {"schema": {"type": "string", "format": "binary"}}  # a file, as OpenAPI describes it
_BYTES: dict[str, Any] = {"content": {"*/*": BINARY}, "description": "The file"}
_TAKES_BYTES = {"requestBody": {"content": {"application/octet-stream": BINARY}}}


@router.put("/uploads/{name}", status_code=201, openapi_extra=_TAKES_BYTES)
def upload(name: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Any:
    """Stream one file to the store. Give the answer's `href` as a job's scene."""
    if not re.fullmatch(r"\w[\w .()+,=-]{0,120}", name) or len(name.encode()) > 200:
        raise InputError("name: use at most 120 letters, digits, spaces, dots and dashes")
    limit = service.settings.max_upload_mib << 20
    too_large = RefusalError(413, f"the upload is over {limit >> 20} MiB: put the scene under an input root")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large

    def pieces() -> Iterator[bytes]:
        stream, size = request.stream(), 0

        async def following() -> bytes | None:
            return await anext(stream, None)

        while (piece := from_thread.run(following)) is not None:
            size += len(piece)
            if size > limit:
                raise too_large
            yield piece

    file = service.jobs.root / "uploads" / caller.name / new_id() / name
    try:
        file.write_pieces(pieces(), limit)
    except BaseException:
        with suppress(OSError):
            file.parent.delete()
        raise
    return {"href": file.url}


@router.head("/jobs/{job_id}/files/{name:path}", include_in_schema=False)
@router.get("/jobs/{job_id}/files/{name:path}", response_class=Response, responses={200: _BYTES, 206: _BYTES})
def download(job_id: str, name: str, request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    """Download one file of a job's results. A Zarr result is a folder, and its own address lists the files in it."""
    job = service.successful_job(job_id, caller)
    output = service.jobs.output(job)
    is_old_name = re.match(rf"scene\{output.suffix}($|[./])", name) and not name.startswith(output.name)
    if is_old_name and not job.output:
        name = job.name + name.removeprefix("scene")  # release 0.1 gave every result this name
    first, *rest = name.rstrip("/").split("/")
    is_inside = first == output.name and all(re.fullmatch(r"[\w.-]+", part) and part.strip(".") for part in rest)
    files = result_files(job, service.jobs).values()
    auxiliaries = (auxiliary_of(file) for file in files if file.suffix in (".tif", ".tiff"))
    if not is_inside and name not in [file.name for file in (*files, *auxiliaries)]:
        raise _no_such_file()
    if first == output.name and output.suffix == ".zarr" and not rest:
        return JSONResponse({"files": sorted(output.files())})
    return file_response(output.parent / name, request, is_named=not rest)


@router.api_route("/signed/{token}/jobs/{job_id}/files/{name:path}", methods=["GET", "HEAD"], include_in_schema=False)
def download_signed(token: str, job_id: str, name: str, request: Request, service: CurrentService) -> Response:
    """Download a file without a token. The signature is in the path, so it also covers a Zarr's files and sidecars."""
    service.signer.check(token, job_id)
    return download(job_id, name, request, service, Caller("a signed link", is_admin=True))


def pieces_of(file: Location, start: int, end: int) -> Iterator[bytes]:
    """Yield a file's bytes from ``start`` up to ``end``, a few MiB at a time."""
    for at in range(start, end, _PIECE):
        yield file.read(at, min(at + _PIECE, end))


def _no_such_file() -> RefusalError:
    return RefusalError(404, "the job has no such file: follow the links in its results")


def file_response(file: Location, request: Request, is_named: bool = True, kind: str | None = None) -> Response:
    """Stream a file, or the byte range that was asked for. If it ``is_named``, a browser saves it under its name."""
    size = file.size()
    if size is None:
        raise _no_such_file()
    asked = _asked_range(request.headers.get("range", ""), size)
    start, end = asked or (0, size)
    headers = {"Accept-Ranges": "bytes", "Content-Length": str(end - start)}
    if asked:
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{size}"
    if is_named:
        form = f'="{file.name}"' if quote(file.name) == file.name else f"*=UTF-8''{quote(file.name)}"
        headers["Content-Disposition"] = f"inline; filename{form}"
    kind = kind or (MEDIA_TYPES["cog"] if file.suffix in (".tif", ".tiff") else mimetypes.guess_type(file.name)[0])
    pieces = pieces_of(file, start, start if request.method == "HEAD" else end)
    return StreamingResponse(pieces, 206 if asked else 200, headers, kind or "application/octet-stream")


def _asked_range(header: str, size: int) -> tuple[int, int] | None:
    """Return the start and end of a Range header's single range. RFC 9110 lets any other form be ignored."""
    if not (asked := re.fullmatch(r"bytes=(\d{1,18})-(\d{0,18})|bytes=-(\d{1,18})", header)):
        return None
    first, last, tail = asked.groups()
    start, end = (max(size - int(tail), 0), size) if tail else (int(first), min(int(last or size) + 1, size))
    if start >= end:
        headers = {"Content-Range": f"bytes */{size}"}
        raise RefusalError(416, f"the file has {size} bytes: ask for a range within it", headers=headers)
    return start, end
