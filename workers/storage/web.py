"""The backend for web servers, which can only be read.

A redirect is followed only as far as the address itself allows: its fragment, which no server sees and no user can
set, lists the roots that redirects may lead to. So the service's guards hold on every worker.
"""

import logging
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any
from urllib.parse import quote, unquote

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import AccessError, StorageError
from stillscene.workers.storage import retries
from stillscene.workers.storage.faults import failure
from stillscene.workers.storage.location import Location, is_plain_url, without_query

ANYWHERE = ("http:/", "https:/")
_MOST_HOPS, _MOST_TARGETS = 8, 256
_targets: dict[str, str] = {}  # where each address last led


class WebLocation(Location):
    """An http or https address. Its query may be a signature: the files around it inherit it, and none shows it."""

    is_http = True
    is_listable = False

    def __str__(self) -> str:
        return without_query(self.url)

    def normalised(self) -> Location:
        scheme, _, rest = self.url.partition("://")
        path, mark, query = rest.partition("#")[0].partition("?")
        if "@" in path.partition("/")[0]:
            raise InputError("a URL with a password would be kept in records and logs: give one without")
        return Location(f"{scheme}://{path.rstrip('/')}{mark}{query}")

    def after_redirects(self, permit: Callable[[Location], object], roots: Sequence[str] | None) -> Location:
        """Return the last address before any redirect to a signed link or another host, since those do not last."""
        url = lasting = self.url
        is_temporary = False
        for _ in range(_MOST_HOPS):
            permit(Location.parse(url))
            response = _response(url, "GET", {"Range": "bytes=0-0"}, body=False)
            if not (following := _next_hop(url, response)):
                allowed = ",".join(quote(root, safe="") for root in (ANYWHERE if roots is None else roots))
                return Location(f"{lasting}#{allowed}")
            is_elsewhere = following.split("/")[2] != url.split("/")[2] and response.status_code not in (301, 308)
            is_temporary |= "?" in following or is_elsewhere
            lasting = lasting if is_temporary else following
            url = following
        raise _endless_redirects(url)

    def size_and_version(self) -> tuple[int, str] | None:
        response = self._get(0, 1, body=False)
        if response.status_code == 416:
            return 0, ""
        if not response.is_success:
            return None
        if response.headers.get("content-type", "").startswith("text/html"):
            cause = f"{self} answers with a web page, such as a login form"
            raise self._refusal(f"{cause}: give the scene's own address, or a signed link", response)
        version = response.headers.get("etag") or response.headers.get("last-modified", "")
        if response.status_code != 206:
            return int(response.headers.get("content-length") or len(self.read())), version
        size = response.headers.get("content-range", "").rpartition("/")[2]
        return int(size) if size.isdecimal() else self._unstated_size(version), version

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        response = self._get(start, end)
        if response.status_code == 404:
            raise FileNotFoundError(str(self))
        if response.status_code == 200 and start is not None:
            raise InputError(f"{self} is served without range requests: download the scene first")
        if not response.is_success:
            raise InputError(f"{self} answered {response.status_code}: give the scene's own address")
        return response.content

    def _get(self, start: int | None, end: int | None, *, body: bool = True) -> Any:
        """Return the response for a range of bytes, or for the whole file. Raise ``AccessError`` if it is a refusal."""
        headers = {} if start is None or end is None else {"Range": f"bytes={start}-{end - 1}"}
        response = self._follow("GET", headers, body)
        if self.is_signed and response.status_code in (400, 401, 403):
            raise self._refusal(f"access to {self} was refused: the link may have expired, so sign it again", response)
        if response.status_code in (401, 403):
            raise self._refusal(f"access to {self} was refused: give an address that needs no login", response)
        return response

    def _refusal(self, message: str, response: Any) -> AccessError:
        return AccessError(message, location=self, status=response.status_code)

    def _follow(self, method: str, headers: dict[str, str], body: bool) -> Any:
        """Return the response at the end of the redirects that the fragment allows, trying their last target first."""
        if (target := _targets.get(self.url)) and (response := _response(target, method, headers, body)).is_success:
            return response
        # A signed target expires, and the first address then gives a new one.
        hop, _, fragment = self.url.partition("#")
        roots = tuple(f"{unquote(root)}/" for root in fragment.split(",") if root)
        for _ in range(_MOST_HOPS):
            response = _response(hop, method, headers, body)
            if not (following := _next_hop(hop, response)):
                return response
            if not following.startswith(roots) or not is_plain_url(following):
                raise self._refusal(f"{self} now leads to {without_query(following)}: give that address", response)
            if len(_targets) >= _MOST_TARGETS:
                _targets.clear()
            _targets[self.url] = hop = following
        raise _endless_redirects(self.url)

    def _unstated_size(self, version: str) -> int:
        """Return the size of a file whose ranges do not state it. A search's result is kept if there is a version."""
        head = self._follow("HEAD", {}, body=False)
        if head.is_success and (length := int(head.headers.get("content-length", 0))):
            return length
        return _searched_size(self, version) if version else _searched_size.__wrapped__(self, version)


@lru_cache(maxsize=64)
def _searched_size(file: WebLocation, _version: str) -> int:
    """Return a file's size by bisecting for the first byte that it lacks. A link signed for GET refuses HEAD."""
    present, absent = 0, 1 << 42
    while absent - present > 1:
        middle = (present + absent) // 2
        response = file._get(middle, middle + 1)
        present, absent = (middle, absent) if response.status_code == 206 and response.content else (present, middle)
    return absent


@cache
def _client() -> Any:
    import httpx

    logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log signatures
    return httpx.Client(headers={"Accept-Encoding": "identity"})


def _response(url: str, method: str, headers: dict[str, str], body: bool) -> Any:
    """Return one address's response, after retrying passing faults. The ``body`` is read only if it is as asked."""
    import httpx

    shown = without_query(url)
    for _ in retries.request_tries():
        try:
            with _client().stream(method, url, headers=headers, timeout=retries.LIMITS.stall_seconds) as response:
                status = response.status_code
                may_pass = status in (408, 429) or (status >= 500 and status != 501)
                if not may_pass:
                    if body and status == (206 if headers else 200):
                        response.read()
                    return response
                error = failure(shown, f"it answered {status}", status)
        except httpx.InvalidURL:
            raise InputError(f"{shown} is not a valid URL: check it") from None
        except httpx.TimeoutException:
            error = failure(shown, "it did not answer in time")
        except httpx.HTTPError as cause:
            error = StorageError(f"cannot reach {shown} ({type(cause).__name__}): check the address", location=shown)
    raise error


def _next_hop(url: str, response: Any) -> str | None:
    """Return the address that a response redirects to. One that only adds a slash marks a folder, and is ignored."""
    if not response.has_redirect_location:
        return None
    following = str(response.url.join(response.headers["location"])).partition("#")[0]
    return None if without_query(following) == f"{without_query(url)}/" else following


def _endless_redirects(url: str) -> InputError:
    return InputError(f"{without_query(url)} redirects without end: give the scene's own address")
