"""A stored file over HTTP, with the range requests that let GDAL read a part of it."""

import mimetypes
import re
from collections.abc import Iterator

from fastapi import HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from stillscene.workers.storage import Location

COG = "image/tiff; application=geotiff; profile=cloud-optimized"
_PIECE = 4 << 20


def media_type(name: str) -> str:
    known = {".tif": COG, ".zarr": "application/vnd+zarr"}
    return known.get(Location(name).suffix) or mimetypes.guess_type(name)[0] or "application/octet-stream"


def file_response(file: Location, request: Request) -> Response:
    if (size := file.size()) is None:
        raise HTTPException(404, f"the job has no file {file.name}: follow the links in its results")
    start, end, status = 0, size, 200
    headers = {"Accept-Ranges": "bytes"}
    # Any other form of range may be ignored, says RFC 9110.
    if asked := re.fullmatch(r"bytes=(\d{1,18})-(\d{0,18})|bytes=-(\d{1,18})", request.headers.get("range", "")):
        first, last, tail = asked.groups()
        start, end = (max(size - int(tail), 0), size) if tail else (int(first), min(int(last or size) + 1, size))
        if start >= end:
            raise HTTPException(
                416, f"the file has {size} bytes: ask for a range within it", {"Content-Range": f"bytes */{size}"}
            )
        status, headers["Content-Range"] = 206, f"bytes {start}-{end - 1}/{size}"
    headers["Content-Length"] = str(end - start)

    def pieces() -> Iterator[bytes]:
        for at in range(start, end, _PIECE) if request.method != "HEAD" else ():
            yield file.read(at, min(at + _PIECE, end))

    return StreamingResponse(pieces(), status, headers, media_type(file.name))
