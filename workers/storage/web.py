"""Reading from a web server. Only ``final_url`` follows redirects, and its caller can refuse each one."""

from collections.abc import Callable
from functools import cache
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import StorageError

_MOST_HOPS = 8


@cache
def _client() -> Any:
    import httpx

    return httpx.Client(timeout=30, headers={"Accept-Encoding": "identity"})


def without_query(url: str) -> str:
    """Strip the query from a URL that is to be shown or logged, because it can hold a signature."""
    return url.partition("?")[0]


def _get(url: str, start: int | None = None, end: int | None = None, *, body: bool = True) -> Any:
    import httpx

    headers = {} if start is None or end is None else {"Range": f"bytes={start}-{end - 1}"}
    try:
        with _client().stream("GET", url, headers=headers) as response:
            if response.status_code >= 500 or response.status_code == 429:
                raise StorageError(f"{without_query(url)} answered {response.status_code}: try again later")
            if body and response.status_code == (206 if headers else 200):
                response.read()
            return response
    except httpx.InvalidURL:
        raise InputError(f"{without_query(url)} is not a valid URL: check it") from None
    except httpx.HTTPError as error:
        raise StorageError(f"cannot reach {without_query(url)} ({type(error).__name__}): check the address") from None


def final_url(url: str, permit: Callable[[str], None]) -> str:
    """Follow redirects and return the last URL. ``permit`` is called before each request, and raises to refuse it."""
    for _ in range(_MOST_HOPS):
        permit(url)
        response = _get(url, 0, 1, body=False)
        if not response.has_redirect_location:
            return url
        following = str(response.url.join(response.headers["location"]))
        if following.rstrip("/") == url:  # a folder
            return url
        url = following
    raise InputError(f"{without_query(url)} redirects without end: give the scene's own address")


def size_and_version(url: str) -> tuple[int, str] | None:
    """Return the size in bytes and the ETag or modification date; None for a missing file or an HTML page."""
    response = _get(url, 0, 1, body=False)
    if response.status_code in (401, 403):
        raise InputError(f"access to {without_query(url)} was refused: give an address that needs no login")
    if not response.is_success or response.headers.get("content-type", "").startswith("text/html"):
        return None
    size = response.headers.get("content-range", "").rpartition("/")[2] or response.headers.get("content-length", "0")
    return int(size), response.headers.get("etag") or response.headers.get("last-modified", "")


def read(url: str, start: int | None, end: int | None) -> bytes:
    response = _get(url, start, end)
    if response.status_code == 404:
        raise FileNotFoundError(without_query(url))
    if response.status_code == 200 and start is not None:
        raise InputError(f"{without_query(url)} is served without range requests: download the scene first")
    if not response.is_success:
        raise InputError(f"{without_query(url)} answered {response.status_code}: give the scene's own address")
    return response.content
