"""A job's results in the form that was asked for: links or values, in a document or raw."""

import json
import secrets
from base64 import b64encode
from collections.abc import Iterator
from typing import Any

from fastapi import Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from stillscene.service.api.context import Service
from stillscene.service.api.files import BINARY, file_response, pieces_of
from stillscene.service.api.schemas import Output
from stillscene.service.jobs.documents import OUTPUTS, result_files, results_document
from stillscene.service.jobs.records import Delivery, Job
from stillscene.workers.storage.location import Location

_LARGEST_INLINE = 16 << 20  # bytes of a value in a document; a larger one is only linked
_LINK = {"Link": {"description": "The job, and each output of a raw response", "schema": {"type": "string"}}}
_FILES = {OUTPUTS[name]: BINARY for name in ("scene", "quicklook", "noise_map")}

# How each route that returns results is described in the OpenAPI document.
RESULTS: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "The document of the results. Raw: the one chosen output, or several as parts",
        "model": dict[str, Output] | dict[str, Any],  # the latter is a raw report
        "content": _FILES | {OUTPUTS["stac"]: {"schema": {"type": "object"}}, "multipart/related": {}},
        "headers": _LINK,
    },
    204: {"description": "Raw: the results are in Link headers", "headers": _LINK},
    206: {"description": "Raw: the asked range of the one chosen output", "content": {"*/*": {}}, "headers": _LINK},
}


def monitor_link(job: Job, base: str) -> str:
    """Return the entry of a Link header that leads to a job's status."""
    return f'<{base}jobs/{job.id}>; rel="monitor"'


def results_response(
    service: Service, job: Job, delivery: Delivery, request: Request, seconds: float | None = None
) -> Response:
    """Return a successful job's results in the form that ``delivery`` asks for. Signed links last ``seconds``."""
    job, base = job.changed(delivery=delivery), str(request.base_url)
    results = results_document(job, service.jobs, base, service.signer, seconds)
    values = {
        name: file
        for name, file in result_files(job, service.jobs).items()
        if delivery.outputs.get(name) == "value" and file.suffix != ".zarr"  # a folder has no value
    }
    if delivery.response == "document":
        inlined = {name: results[name] | _inlined(file, results[name]["type"]) for name, file in values.items()}
        return JSONResponse(results | inlined, headers={"Link": monitor_link(job, base)})
    if not values:
        response = Response(status_code=204)
    elif len(results) == 1:
        ((name, file),) = values.items()
        response = file_response(file, request, kind=results[name]["type"])
    else:
        boundary = secrets.token_hex(16)
        first_type = next(iter(results.values()))["type"].partition(";")[0]
        kind = f'multipart/related; boundary={boundary}; type="{first_type}"'
        response = StreamingResponse(_parts(results, values, boundary), media_type=kind)
    links = [f'<{each["href"]}>; rel="enclosure"; title="{name}"' for name, each in results.items()]
    response.headers["Link"] = ", ".join([monitor_link(job, base), *links])
    return response


def _inlined(file: Location, kind: str) -> dict[str, Any]:
    """Return the members that put a file's value in a document, or none if the file is too large."""
    if (file.size() or 0) > _LARGEST_INLINE:
        return {}
    if kind.endswith("json"):
        return {"value": json.loads(file.read()), "mediaType": kind}
    return {"value": b64encode(file.read()).decode(), "mediaType": kind, "encoding": "base64"}


def _parts(results: dict[str, dict[str, Any]], values: dict[str, Location], boundary: str) -> Iterator[bytes]:
    """Yield a multipart/related body: each output in ``values`` as its bytes, and each other as its address."""
    for name, each in results.items():
        place = "" if name in values else f"Content-Location: {each['href']}\r\n"
        yield f"--{boundary}\r\nContent-Type: {each['type']}\r\nContent-ID: <{name}>\r\n{place}\r\n".encode()
        if name in values:
            yield from pieces_of(values[name], 0, values[name].size() or 0)
        yield b"\r\n"
    yield f"--{boundary}--\r\n".encode()
