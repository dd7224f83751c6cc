"""Who is asking, and whether the request comes from where it should."""

import hmac
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from stillscene.service.refusals import RefusalError
from stillscene.service.settings import ADMIN, Settings, is_loopback

COOKIE = "stillscene"
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


class Caller(NamedTuple):
    name: str
    token: str = ""

    def sees(self, owner: str) -> bool:
        return self.name in (ADMIN, owner)


async def identify(request: Request, bearer: _Bearer) -> Caller:
    """Without tokens, the one user of a loopback service is its admin. The page's cookie serves only to read."""
    tokens = request.app.state.service.settings.tokens
    if not tokens:
        return Caller(ADMIN)
    offered = (
        bearer.credentials if bearer else request.cookies.get(COOKIE, "") if request.method in ("GET", "HEAD") else ""
    )
    for name, secret in tokens.items():
        if hmac.compare_digest(offered.encode(), secret.encode()):
            return Caller(name, secret)
    raise RefusalError(
        401, "the token is missing or unknown: send Authorization: Bearer TOKEN", headers={"WWW-Authenticate": "Bearer"}
    )


CurrentCaller = Annotated[Caller, Depends(identify)]


async def refuse_foreign_pages(request: Request) -> None:
    """A page elsewhere can make a browser send requests to loopback, directly or by pointing its own name there."""
    settings: Settings = request.app.state.service.settings
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    if settings.tokens:  # a browser adds no bearer token by itself, and the cookie is strictly same-site
        return
    try:
        is_local = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        is_local = False
    is_embedded = (
        request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        and request.headers.get("sec-fetch-dest") != "document"
    )
    if not is_local or is_embedded or origin not in (None, f"http://{host}"):
        raise RefusalError(
            403,
            "without tokens, the service answers only its own page and programs on this machine: use its loopback "
            "address",
        )
