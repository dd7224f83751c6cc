"""Reading from a web server.

A redirect is followed only as far as the address itself allows: its fragment, which no server sees and no user can
set, lists the roots that redirects may lead to. So the service's guards hold on every worker.
"""

import logging
import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any
from urllib.parse import quote, unquote

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import AccessError, StorageError
from stillscene.workers.storage.faults import STALL_SECONDS, pauses

ANYWHERE = ("http:/", "https:/")
_MOST_HOPS, _MOST_TARGETS = 8, 256
_targets: dict[str, str] = {}  # where each address last led


@cache
def _client() -> Any:
    import httpx

    logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log signatures
    return httpx.Client(timeout=STALL_SECONDS, headers={"Accept-Encoding": "identity"})


def without_query(url: str) -> str:
    return re.split("[?#]", url)[0]


def is_plain(url: str) -> bool:
    """Whether the path has nothing that a server would read as more than a name."""
    return not re.search(r"[?\\<]|/\.\.?(/|;|$)", unquote(unquote(without_query(url))))


def _answer(url: str, method: str, headers: dict[str, str], body: bool) -> Any:
    import httpx

    for _ in pauses():
        try:
            with _client().stream(method, url, headers=headers) as response:
                if response.status_code == 501 or (
                    response.status_code < 500 and response.status_code not in (408, 429)
                ):
                    if body and response.status_code == (206 if headers else 200):
                        response.read()
                    return response
                problem = f"storage failed at {without_query(url)}: it answered {response.status_code}"
        except httpx.InvalidURL:
            raise InputError(f"{without_query(url)} is not a valid URL: check it") from None
        except httpx.TimeoutException:
            problem = f"storage failed at {without_query(url)}: it did not answer in time"
        except httpx.HTTPError as error:
            problem = f"cannot reach {without_query(url)} ({type(error).__name__}): check the address"
    raise StorageError(problem)


def _next_hop(url: str, response: Any) -> str | None:
    if not response.has_redirect_location:
        return None
    following = str(response.url.join(response.headers["location"])).partition("#")[0]
    return None if without_query(following) == f"{without_query(url)}/" else following  # that is a folder


def _get(url: str, start: int | None = None, end: int | None = None, *, body: bool = True, method: str = "GET") -> Any:
    headers = {} if start is None or end is None else {"Range": f"bytes={start}-{end - 1}"}
    if (target := _targets.get(url)) and (response := _answer(target, method, headers, body)).is_success:
        return response
    hop, _, fragment = url.partition("#")  # a signed target expires, and the first address then gives a new one
    for _hop in range(_MOST_HOPS):
        if not (following := _next_hop(hop, response := _answer(hop, method, headers, body))):
            return response
        roots = [f"{unquote(root)}/" for root in fragment.split(",") if root]
        if not following.startswith(tuple(roots)) or not is_plain(following):
            raise AccessError(f"{without_query(url)} now leads to {without_query(following)}: give that address")
        if len(_targets) >= _MOST_TARGETS:
            _targets.clear()
        _targets[url] = hop = following
    raise InputError(f"{without_query(url)} redirects without end: give the scene's own address")


def lasting_url(url: str, permit: Callable[[str], object], roots: Sequence[str]) -> str:
    """Gives the address to keep in a plan. ``permit`` sees each hop before it is asked, and raises to refuse it.

    That is the last one before any redirect to a signed link or another host, since those do not last.
    """
    lasting, is_passing = url, False
    for _ in range(_MOST_HOPS):
        permit(url)
        response = _answer(url, "GET", {"Range": "bytes=0-0"}, body=False)
        if not (following := _next_hop(url, response)):
            return f"{lasting}#{','.join(quote(root, safe='') for root in roots)}"
        is_elsewhere = following.split("/")[2] != url.split("/")[2] and response.status_code not in (301, 308)
        is_passing |= "?" in following or is_elsewhere
        url, lasting = following, lasting if is_passing else following
    raise InputError(f"{without_query(url)} redirects without end: give the scene's own address")


def _check_access(url: str, response: Any) -> None:
    is_signed = "?" in url.partition("#")[0]
    if response.status_code in (401, 403) or (is_signed and response.status_code == 400):
        cure = "the link may have expired, so sign it again" if is_signed else "give an address that needs no login"
        raise AccessError(f"access to {without_query(url)} was refused: {cure}")


def size_and_version(url: str) -> tuple[int, str] | None:
    """Return the size in bytes and the ETag or modification date; None for a missing file."""
    _check_access(url, response := _get(url, 0, 1, body=False))
    if response.status_code == 416:
        return 0, ""
    if not response.is_success:
        return None
    if response.headers.get("content-type", "").startswith("text/html"):
        raise AccessError(
            f"{without_query(url)} answers with a web page, such as a login form: "
            "give the scene's own address, or a signed link"
        )
    version = response.headers.get("etag") or response.headers.get("last-modified", "")
    if response.status_code != 206:
        return int(response.headers.get("content-length") or len(read(url, None, None))), version
    size = response.headers.get("content-range", "").rpartition("/")[2]
    return int(size) if size.isdecimal() else _unstated_size(url, version), version


def _unstated_size(url: str, version: str) -> int:
    head = _get(url, body=False, method="HEAD")
    if head.is_success and (length := int(head.headers.get("content-length", 0))):
        return length
    return (_searched_size if version else _searched_size.__wrapped__)(url, version)


@lru_cache(maxsize=64)
def _searched_size(url: str, _version: str) -> int:
    """A link that was signed for GET refuses HEAD, so this looks for the first byte that the server lacks."""
    present, absent = 0, 1 << 42
    while absent - present > 1:
        middle = (present + absent) // 2
        _check_access(url, response := _get(url, middle, middle + 1))
        present, absent = (middle, absent) if response.status_code == 206 and response.content else (present, middle)
    return absent


def read(url: str, start: int | None, end: int | None) -> bytes:
    _check_access(url, response := _get(url, start, end))
    if response.status_code == 404:
        raise FileNotFoundError(without_query(url))
    if response.status_code == 200 and start is not None:
        raise InputError(f"{without_query(url)} is served without range requests: download the scene first")
    if not response.is_success:
        raise InputError(f"{without_query(url)} answered {response.status_code}: give the scene's own address")
    return response.content
